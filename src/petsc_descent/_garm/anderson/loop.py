"""GARM's steps on the residual itself.

for ever:
    take cycles of extrapolation and relaxation, until they overshoot or stagnate
    go back to the best iterate
    drop a preconditioner that hides the residual, or rebuild one that has served
    otherwise, take Jacobian-free Newton steps until one succeeds in full,
        or until their GMRES crawls: that is a plateau, which the cycles then wait out for longer
"""

from __future__ import annotations

from collections.abc import Generator

from ..._methods.base import Iterates
from ..._system import Breakdown, Failure, Point, System
from .cycles import Cycles
from .newton_krylov import newton_step
from .progress import GAIN, GOOD_GAIN, PATIENCE
from .track import Track

#: The wait doubles up to here. Beyond it, rounding or a local minimum is the likelier cause.
MOST_PATIENCE = 1000
#: Rescues with no progress before giving up: enough for six leaps.
MOST_FRUITLESS_RESCUES, RESCUES_BETWEEN_LEAPS = 40, 6
#: How far above the best ‖g‖ the first leap out of a local minimum may go.
FIRST_LEAP = 1e3


def steps(
    system: System,
    depth: int,
    alpha: float | None = None,
    points: tuple[Point, Point] | None = None,
) -> Iterates:
    """`points` are a start and a spare, in place of the system's own start."""
    now, new = points or (system.start(), system.point())
    system.measure(now)
    yield now
    track = Track(system, now, new)
    cycles = Cycles(system, track, depth, alpha)
    rescues = _Rescues(system, track, cycles)
    while True:
        before = track.best_size
        yield from cycles.run(rescues.patience)
        system.counts["restarts"] += 1
        track.return_to_best()
        if track.pc_hides_residual and system.drop_preconditioner():
            track.start_afresh()
            continue
        has_gained, has_halved = track.size < GAIN * before, track.size < GOOD_GAIN * before
        if not (has_gained and rescues.rebuild_pc()) and not has_halved:
            yield from rescues.run()


class _Rescues:
    def __init__(self, system: System, track: Track, cycles: Cycles) -> None:
        self._system, self._track, self._cycles = system, track, cycles
        self._fruitless = 0
        #: Steps that the cycles are to wait for a gain, once restarted GMRES has done no better.
        self.patience = 0

    def rebuild_pc(self) -> bool:
        if rebuilt := self._system.rebuild_preconditioner(self._track.now):
            self._track.start_afresh()
            self._cycles.drift.forget()
        return rebuilt

    def run(self) -> Iterates:
        track, is_tame = self._track, False
        while not is_tame:
            lowest = track.lowest_norm
            is_tame = yield from self._step()
            self._fruitless = 0 if track.lowest_norm < GAIN * lowest else self._fruitless + 1
            if self._fruitless > MOST_FRUITLESS_RESCUES:
                track.return_to_best()
                yield track.now
                raise Breakdown(
                    Failure.STALLED,
                    "the residual has stopped falling: this is the level of rounding or a "
                    "local minimum; try a looser tolerance or another initial guess",
                )

    def _leap(self) -> float:
        """How high ‖g‖ may rise: now and then far, and less each time so that none repeats."""
        leaps, turn = divmod(self._fruitless + 1, RESCUES_BETWEEN_LEAPS)
        return 0 if turn else FIRST_LEAP * self._track.best_size / 2 ** (leaps - 1)

    def _step(self) -> Generator[Point, bool | None, bool]:
        """True where the problem now looks tame enough to accelerate again, or too stiff not to."""
        system, track, window = self._system, self._track, self._cycles.window
        system.counts["Newton rescues"] += 1
        window.clear()
        before, work = track.size, window.lend_all()
        length, size, crawls = yield from newton_step(
            system, track.now, track.new, work, self._leap()
        )
        if length:
            track.accept(size)
        yield track.now
        if 0 < length < 1 or size < GOOD_GAIN * before:
            self.rebuild_pc()
        if crawls and self.patience < MOST_PATIENCE:
            system.counts["plateaus"] += 1
            self.patience = 2 * (self.patience or PATIENCE)
            return True
        return length == 1 and size < GAIN * before
