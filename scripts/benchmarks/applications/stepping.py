"""The solvers that the applications set up, and the loops that drive them."""

import sys
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

LU = "-ksp_type preonly -pc_type lu"
_MOST_CUTS_IN_A_ROW = 12


class Result(NamedTuple):
    fields: dict[str, np.ndarray]
    #: Where each accepted step ended.
    positions: list[float]
    cuts: int


def set_defaults(words):
    """Pairs of an option and its value. The command line outranks them."""
    options, words = PETSc.Options(), words.split()
    for name, value in zip(words[::2], words[1::2], strict=True):
        if not options.hasName(name):
            options[name] = value


def create_snes(pattern, residual, jacobian, start, defaults):
    """The callbacks take and give arrays. Returns the SNES and its solution vector."""
    x, f = pattern.matrix.createVecs()
    x.array[:] = start
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    snes.setFunction(lambda _, u, out: np.copyto(out.array, residual(u.array_r)), f)
    snes.setJacobian(lambda _, u, *__: pattern.fill(jacobian(u.array_r)), pattern.matrix)
    set_defaults(defaults)
    snes.setFromOptions()
    return snes, x


def march(snes, x, stops, step, prepare, next_step, accept=lambda: None):
    """Step from 0 through the stops, halving any step that fails. Returns the positions and cuts.

    `prepare(position, step)` sets up the solve that ends at that position, and
    `next_step(step, iterations)` follows each one that converges.
    """
    position, positions, cuts, before = 0.0, [], 0, x.duplicate()
    for stop in stops:
        while stop - position > 1e-9 * stop:
            x.copy(before)
            for _ in range(_MOST_CUTS_IN_A_ROW):
                taken = min(step, stop - position)
                prepare(position + taken, taken)
                snes.solve(None, x)
                if snes.getConvergedReason() > 0:
                    break
                before.copy(x)
                step, cuts = taken / 2, cuts + 1
            else:
                sys.exit(f"No step from {position:g} converges.")
            accept()
            position += taken
            positions.append(position)
            step = next_step(step, snes.getIterationNumber())
    return positions, cuts


def integrate(pattern, residual, jacobian, start, defaults):
    """Run TS on residual(t, u, rate) and jacobian(t, u, shift). Returns u, its times and cuts."""
    x, f = pattern.matrix.createVecs()
    x.array[:] = start
    ts = PETSc.TS().create(PETSc.COMM_SELF)
    ts.setIFunction(
        lambda _, t, u, rate, out: np.copyto(out.array, residual(t, u.array_r, rate.array_r)), f
    )
    ts.setIJacobian(
        lambda _, t, u, __, shift, *___: pattern.fill(jacobian(t, u.array_r, shift)), pattern.matrix
    )
    set_defaults(f"{defaults} -ts_exact_final_time matchstep -ts_max_snes_failures 1000")
    ts.setFromOptions()
    times = []
    ts.setPostStep(lambda ts: times.append(ts.getTime()))
    ts.solve(x)
    if ts.getConvergedReason() != ts.ConvergedReason.CONVERGED_TIME:
        sys.exit(f"TS stopped at {ts.getTime():g}.")
    return x.array.copy(), times, ts.getStepRejections()
