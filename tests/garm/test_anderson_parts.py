"""Each part of GARM's Jacobian-free iteration by itself."""

import numpy as np
import pytest

from function import A, B, Function
from petsc_descent._drivers.step_norm import StepNorm
from petsc_descent._garm.anderson.chebyshev import Schedule
from petsc_descent._garm.anderson.spectrum import Scale
from petsc_descent._garm.anderson.track import Track
from petsc_descent._garm.anderson.window import Window
from petsc_descent._methods.rounding import noise_level
from support import gathered

pytestmark = pytest.mark.mpi


def test_the_level_of_rounding_lies_just_above_a_roots_residual():
    system = Function()
    root = system.at(np.linalg.solve(A, B))
    assert root.norm < noise_level(system, root, system.point()) < 100 * root.norm


def test_the_step_norm_of_a_relaxation_is_never_below_the_error():
    system = Function()
    estimate, point = StepNorm(system, 1.0, system.point()), system.at(1)
    for k in range(1, 3000):  # the error is a thousand times the residual
        point.norm, step = 0.99**k, 10 * 0.99 ** (k - 1)
        reported = estimate.of(point, step, size=1e3)
        assert reported >= 1e3 * point.norm or reported >= 10
    assert reported < 1e-6


def test_scale_has_the_size_and_sign_of_the_dominant_eigenvalue():
    system = Function(lambda u: B - A @ u)
    scale, start = Scale(system), system.at(1)
    scale.begin(start, start.norm, system.point(), Window(system, 3))
    assert -20 < scale.eigenvalue < -1
    scale.estimate(start, [])
    assert scale.top == pytest.approx(-20, rel=0.05)


def test_schedule_takes_more_steps_while_slow_and_none_for_a_complex_spectrum():
    schedule, degrees = Schedule(depth=6), []
    for reduction in (0.01, 0.01, 0.9, 0.9, 0.01):
        schedule.review(reduction)
        degrees.append(schedule.degree)
    assert degrees == [1, 1, 4, 8, 8]
    for _ in range(9):
        schedule.review(0.9)
    assert schedule.degree == 32
    schedule.take_note(np.array([1, 0.5 + 0.2j]))
    assert schedule.degree == 1


def test_track_refuses_a_steady_rise():
    system = Function(lambda u: u)
    track = Track(system, system.at(1), system.at(3))
    track.accept(50 * track.size)
    assert track.is_overshoot(3 * track.size)


def test_track_refuses_an_overshoot_and_returns_to_the_best():
    system = Function(lambda u: u)
    track = Track(system, system.at(1), system.at(3))
    assert track.is_overshoot(20 * track.size)
    assert not track.is_overshoot(track.new.norm)
    track.accept(track.new.norm)
    track.return_to_best()
    assert (gathered(track.now.u) == 1).all()
