"""Time steps through which a coefficient changes behind the problem's back."""

#: A variable of the user's, which a form or a law may read.
OUTSIDE = {}


def result_after_a_change(problem, is_parameter):
    """k goes from 1 to 10 halfway."""
    OUTSIDE["k"] = 1.0
    results = problem.evolve(0, [0, 0.4, 0.8], dt=0.1)
    assert [next(results)[0], next(results)[0]] == [0, 0.4]
    OUTSIDE["k"] = 10.0
    if is_parameter:
        problem.set(k=10.0)
    ((_, u),) = results
    return u
