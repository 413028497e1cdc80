"""One measurement for scaling.py: `solve`'s own path, cut off after some iterations."""

import json
import resource
import sys
import time

from petsc_descent._cli.parallel import WORLD, say, start_petsc

if __name__ == "__main__":
    method, n, *options = sys.argv[1:]
    start_petsc(options)
    from petsc_descent._cli.cases.pde import PDECase
    from petsc_descent._cli.choice import choose
    from petsc_descent._cli.runner import run_solver

    start = time.perf_counter()
    case = PDECase("elliptic", int(n))
    result = run_solver(case, choose(method, case.linear))
    figures = {
        "unknowns": case.problem.unknowns,
        "set_up": time.perf_counter() - start - result.seconds,
        "seconds_an_evaluation": result.seconds / result.residual_evaluations,
        "peak": WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) * 1024 / 1e9,
    }
    say(json.dumps(figures))
