"""GARM's answers against Newton's, on the first seeds of the benchmark `differential`."""

import numpy as np
import pytest

from benchmarks.differential import examine, faults
from benchmarks.differential_cases import draw
from benchmarks.differential_equations import Equations, Units
from benchmarks.differential_judge import Verdict, judge
from benchmarks.differential_models import FAMILIES, Model
from benchmarks.differential_solves import Outcome, Solve

NEWTON = "-snes_type newtonls"


def verdicts(seeds, solver):
    return {found.judgement.verdict for seed in seeds for found in examine(seed, solver)}


@pytest.mark.parametrize("first", range(0, 80, 10))
def test_no_answer_is_worse_than_newtons(first):
    wrong = [str(found) for seed in range(first, first + 10) for found in faults(examine(seed))]
    assert not wrong, "\n".join([*wrong, "To see one: python -m benchmarks.differential SEED"])


@pytest.mark.parametrize("integrator", ["beuler", "bdf", "cn", "arkimex"])
def test_newton_is_given_the_equations_of_each_stage(integrator):
    seed = next(seed for seed in range(100) if integrator in draw(seed).ts_options)
    findings = examine(seed, NEWTON)
    assert len(findings) >= 7
    for *_, found in findings:
        assert found.errors == pytest.approx(found.newtons_errors, abs=1e-4)


@pytest.mark.parametrize(
    ("sloppiness", "verdict"),
    [("-snes_rtol 0.5", Verdict.FALSE_SUCCESS), ("-snes_max_it 1", Verdict.FAILURE)],
)
def test_a_sloppy_solver_is_caught(sloppiness, verdict):
    assert verdict in verdicts(range(5), f"{NEWTON} {sloppiness}")


@pytest.mark.parametrize(
    ("branch", "error", "verdict"),
    [(0, 0.001, Verdict.AGREES), (0, 0.03, Verdict.FALSE_SUCCESS), (2, 0, Verdict.OTHER_ROOT)],
)
def test_units_and_offsets_hide_nothing_from_the_judge(branch, error, verdict):
    model = Model(FAMILIES["bistable"], 2, 5)
    units = Units(model, [1, 1e-9], [1e5, 300], [1, 1e-6], is_interlaced=True)
    options = "-pc_type lu -snes_stol 1e-14"
    case = draw(0)._replace(
        model=model,
        units=units,
        block_size=1,
        start=np.zeros(model.shape),
        snes_options=options,
        longest_change=None,
    )
    equations = Equations(model, load=0.3)
    answer = equations.root_near(case.start + branch) * [[1], [1 + error]]
    outcome = Outcome(3, units.to_unknowns(answer), 1, 1, 1)
    assert judge(case, Solve(equations, units.to_unknowns(case.start), outcome)).verdict is verdict
