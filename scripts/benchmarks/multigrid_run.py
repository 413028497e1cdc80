"""One measurement for multigrid.py: `solve`'s own path, with the time of a residual."""

import json
import resource
import statistics
import sys
import time
import timeit

from petsc_descent._cli.parallel import WORLD, say, start_petsc

if __name__ == "__main__":
    keywords, method, *options = sys.argv[1:]
    start_petsc(options)
    from petsc_descent._cli.cases.pde import PDECase
    from petsc_descent._cli.choice import choose
    from petsc_descent._cli.runner import run_solver

    case = PDECase(**json.loads(keywords))
    WORLD.Barrier()
    start = time.perf_counter()
    result = run_solver(case, choose(method, case.linear))
    seconds = time.perf_counter() - start
    peak = WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) * 1024 / 1e9
    u, f = result.solution, case.problem.vector()
    residuals = timeit.repeat(lambda: case.problem.residual(u, f), number=1, repeat=15)
    figures = {
        "unknowns": case.problem.unknowns,
        "seconds": seconds,
        "residual_norm": case.residual_norm(u),
        "residual_seconds": statistics.median(residuals),
        "peak": peak,
    }
    say(json.dumps(figures))
