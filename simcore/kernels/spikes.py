"""Spikes inside a kernel: finding them, counting them, and what they do to the cell."""

from __future__ import annotations

import math
from collections.abc import Callable

from simcore.algebra.expressions import ZERO
from simcore.kernels import layout
from simcore.kernels.evidence import EARLY_SPIKES, REFUSED_CROSSINGS, note_passive_spike
from simcore.kernels.membrane import Instant, Membrane
from simcore.kernels.path import Path, first_root
from simcore.lanes import Value, where
from simcore.points.point import Point

# So many spikes in a row, each so many ms after the last, would fill the memory.
_LONGEST_FLURRY, _SHORTEST_INTERVAL = 1000.0, 1e-4


class Detector:
    """A spike is an upward crossing of the threshold while the detector is armed.

    `armed` is 1 then, and 0 from a spike until the voltage is below `rearm`. After a crossing that
    the model's conditions refuse it is -1, until the voltage is back below the threshold.
    """

    def __init__(self, membrane: Membrane) -> None:
        self.membrane, self.resets = membrane, "reset" in membrane.cell.spike
        self.k = k = membrane.k
        self.threshold = k.row("threshold", lambda point: point.level("threshold"))
        self.rearm = k.row("rearm", _rearm_level)
        self.armed = k.row("armed", lambda p: self.resets or p.initial_voltage < _rearm_level(p))
        self.count, self.first = k.result("spikes"), k.result("first_spike")
        self.isi_sum, self.isi_squares = k.result("isi_sum"), k.result("isi_squares")
        self._last, self._crossing = k.row("last_spike", 0.0), k.scratch("crossing")
        self._burn_in = k.row("burn_in", lambda point: point.settings.burn_in)
        self._onset = k.row("onset", lambda point: point.drive.onset or 0.0)
        cell = membrane.cell
        self._conditional = bool(cell.spike_when or cell.dead_time)
        if self._conditional:
            self._dead_time = k.row("dead_time", lambda p: p.at_start(cell.dead_time or ZERO))
            self._alive_from, self._holds = k.row("alive_from", 0.0), k.row("spike_holds", 1.0)
        if self.resets:
            self._reset = k.row("reset", lambda point: point.level("reset"))
            self._flurry, self._last_reset = k.row("flurry", 0.0), k.row("last_reset", 0.0)

    def reached(self, v: Value) -> Value:
        return (v >= self.threshold) & (self.armed > 0.0)

    def crossing(self, path: Path, s: Value, v: Value) -> Value:
        """How far along the path a spike falls, if by `s` the voltage is `v`. Infinite if none."""

        def excess(x: Value) -> tuple[Value, Value]:
            return path.voltage(x) - self.threshold, path.slope(x)

        self._crossing.set(math.inf)
        with self.k.when(self.reached(v)):
            self._crossing.set(first_root(self.k, excess, s))
            self._test(lambda: path.instant(self._crossing.get()))
        return self._crossing

    def update(self, spiked: Value, time: Value, *, charged: bool) -> None:
        """`charged`: the voltage got where it is by its equation, and not by a jump."""
        k, m = self.k, self.membrane
        if self._conditional:
            spiked = self._allowed(spiked, time, charged=charged)
        with k.when(spiked):
            # By the second half of the wait for the stimulus, the start has been forgotten.
            early = (time < self._onset) & (time * 2.0 > self._onset)
            k.note(EARLY_SPIKES, where(early, 1.0, 0.0))
            with k.when(time >= self._burn_in):
                self._count(time)
                if charged:
                    note_passive_spike(m, time, self.threshold)
            self._act(time)
        if not self.resets:
            self.armed.set(where(m.v < self.rearm, 1.0, self.armed))
        if self._conditional:
            self.armed.set(where((self.armed < 0.0) & (m.v < self.threshold), 1.0, self.armed))

    def _test(self, instant: Callable[[], Instant]) -> None:
        if when := self.membrane.cell.spike_when:
            self._holds.set(instant()(when))

    def _allowed(self, crossed: Value, time: Value, *, charged: bool) -> Value:
        k = self.k
        with k.when(crossed):
            if not charged:
                self._test(self.membrane.now)
            k.fail(~self._holds.equals(self._holds), layout.DIVERGED)
            with k.when(self._holds.equals(0.0) | (time < self._alive_from)):
                self.armed.set(-1.0)
                k.note(REFUSED_CROSSINGS, 1.0)
            self._alive_from.set(where(self.armed > 0.0, time + self._dead_time, self._alive_from))
        return crossed & (self.armed > 0.0)

    def _count(self, time: Value) -> None:
        interval = where(self.count > 0.0, time - self._last, 0.0)
        self.first.set(where(self.count > 0.0, self.first, time))
        self.isi_sum.add(interval)
        self.isi_squares.add(interval * interval)
        self.count.add(1.0)
        self._last.set(time)
        self.k.log(layout.SPIKE, time)

    def _act(self, time: Value) -> None:
        m, now = self.membrane, self.membrane.now()
        for row, variable in zip(m.variables, m.cell.variables, strict=True):
            if variable.on_spike is not None:
                row.set(now(variable.on_spike))
        if not self.resets:
            return self.armed.set(0.0)
        m.v.set(self._reset)
        hasty = time - self._last_reset < _SHORTEST_INTERVAL
        self._flurry.set(where(hasty, self._flurry + 1.0, 0.0))
        self._last_reset.set(time)
        self.k.fail(self._flurry > _LONGEST_FLURRY, layout.RUNAWAY)


def _rearm_level(point: Point) -> float:
    return point.level("rearm" if "rearm" in point.cell.spike else "threshold")
