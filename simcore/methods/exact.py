"""Exact paths by rejection: the thinning of Lewis and Shedler (1979), with a squeeze.

Candidate events arrive at an upper bound of the total propensity, and each is kept with the
probability that the rates at its own time give. The bounds come from interval arithmetic over a
band that the voltage cannot leave meanwhile, so rates need not be monotone. A candidate below the
lower bounds is kept without evaluating any rate. The cost grows with the channel count.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

from simcore.algebra.expressions import Expr, name
from simcore.kernels import layout
from simcore.kernels.events import Clock
from simcore.kernels.evidence import EVENTS
from simcore.kernels.integrating import FIRST_STEP, Integration
from simcore.kernels.occupancy import select_reaction
from simcore.kernels.path import Path
from simcore.kernels.relaxing import Relaxation
from simcore.kernels.trial import Trial
from simcore.lanes import Real, Row, Value, maximum, minimum, total, where
from simcore.lanes.intervals import Interval
from simcore.methods._types import EventDrivenMethod

_ROUNDING = 1e-6  # bounds are widened by this share, since their ends are rounded like any number
_FIRST_BAND, _NARROWEST, _WIDEST = 0.25, 1e-7, 16.0  # mV
_TOO_MANY_DOUBTS = 8.0


class Thinning(Clock):
    def __init__(self, trial: Trial) -> None:
        super().__init__(trial)
        self.low, self.high, self.drawn = (self._rows(name) for name in ("low", "high", "drawn"))
        self.hazard = self.k.scratch("hazard")
        self.band = self.k.row("band", _FIRST_BAND)
        self.doubts = self.k.row("doubts", _TOO_MANY_DOUBTS)
        """The candidates since the bounds were renewed that needed the true rates."""
        self.useful_step = self.k.row("useful_step", FIRST_STEP)

    def begin(self) -> None:
        self.hazard.set(self.random.exponential())

    def horizon(self) -> Real:
        return self.useful_step

    def wait(self, path: Path) -> tuple[Real, Real]:
        valid: Real = math.inf
        if isinstance(path, Relaxation):
            valid = self._stay_in_band(path)
        elif isinstance(path, Integration):
            self._bound(path.box())
        self.most = self._most()
        return self.hazard / self.most, valid

    def settle(self, path: Path, s: Value, due: Value) -> None:
        if isinstance(path, Integration):
            # A step need hold only a few candidates, and a short one has tight bounds.
            useful = self.useful_step
            useful.set(maximum(useful * 0.25, minimum(3.0 / self.most, path.next_step)))
        self._thin(where(due, self.random.uniform() * self.most, math.inf), due)
        self.hazard.set(self.random.exponential())  # memoryless, so a wait cut short begins anew

    def _most(self) -> Value:
        weights = self.weights()
        self.least = total(weights[rate] * self.low[rate] for rate in self.rates)
        return total(weights[rate] * self.high[rate] for rate in self.rates)

    def _thin(self, target: Value, due: Value) -> None:
        """Pick the reaction, if any, that a candidate fires. `target` is uniform up to `most`.

        Below `least` it falls within some reaction's lower bound, and fires that at no cost. Above,
        the true rates are worked out, and it fires a reaction only if it falls within what that
        true rate has beyond its lower bound.
        """
        for rate in self.rates:
            self.drawn[rate].set(self.low[rate])
        doubtful = due & (target >= self.least)
        with self.k.when(doubtful):
            self.doubts.add(1.0)
            for rate, true in self._true_rates().items():
                self.drawn[rate].set(true - self.low[rate])
        target = where(doubtful, target - self.least, target)
        self.fire(select_reaction(self.propensities(self.drawn.__getitem__), target))

    def _true_rates(self) -> dict[Expr, Value]:
        now = self.trial.membrane.now()
        rates = {rate: now(rate) for rate in self.rates}
        self.check(list(rates.values()))
        for rate, true in rates.items():
            outside = (
                maximum(true - self.high[rate], self.low[rate] - true) > layout.NEGLIGIBLE_RATE
            )
            self.k.fail(outside & (true >= 0.0) & (true < 1e100), layout.BROKEN_BOUND)
        return {rate: maximum(true, self.low[rate]) for rate, true in rates.items()}

    def _stay_in_band(self, path: Relaxation) -> Value:
        """Renew the bounds if the voltage is leaving their band; return how long they then hold."""
        k, v, rising = self.k, path.start.v, path.rate > 0.0
        bottom, top = (k.row(f"band.{end}", 0.0) for end in ("bottom", "top"))

        def room() -> Value:
            return where(path.fastest > 0.0, where(rising, top - v, v - bottom), math.inf)

        # Whatever else the rates read is constant along this path, but may differ from the last.
        others = sorted(self.trial.cell.rate_inputs - {"v", *self.trial.membrane.parameters})
        held = {word: path.start(name(word)) for word in others}
        seen = [k.row(f"band.held{i}", 0.0) for i in range(len(held))]
        stale = (room() < self.band * 0.1) | (v < bottom) | (v > top)
        stale |= self.doubts >= _TOO_MANY_DOUBTS
        for row, value in zip(seen, held.values(), strict=True):
            stale |= ~row.equals(value)
        with k.when(stale):
            # A wide band leaves many candidates in doubt, and a narrow one is soon left.
            factor = where(self.doubts < 2.0, 1.25, where(self.doubts < 4.0, 1.0, 0.7))
            self.band.set(maximum(minimum(self.band * factor, _WIDEST), _NARROWEST))
            ahead, behind = self.band.get(), self.band * 0.25
            if self.trial.structure.clamped:
                ahead, behind = where(path.fastest > 0.0, ahead, 0.0), k.constant(0.0)
            bottom.set(v - where(rising, behind, ahead))
            top.set(v + where(rising, ahead, behind))
            for row, value in zip(seen, held.values(), strict=True):
                row.set(value)
            self.doubts.set(0.0)
            inside = Interval(bottom - 1e-11, top + 1e-11)
            self._bound({"v": inside} | {word: Interval(x, x) for word, x in held.items()})
        return room() / path.fastest

    def _bound(self, box: Mapping[str, Interval]) -> None:
        over_box = self.trial.membrane.bounds(box)
        bounds = {rate: over_box.interval(rate) for rate in self.rates}
        # Rates are checked here too. One that is negative or undefined has no candidates, so
        # `_true_rates` might never be called to find it out.
        fixed, now = {"v", *self.trial.membrane.parameters}, self.trial.membrane.now()
        self.check(
            [
                minimum(bounds[rate].high, 1e100) if rate.names <= fixed else now(rate)
                for rate in self.rates
            ]
        )
        for rate, (low, high, _) in bounds.items():
            self.high[rate].set(maximum(minimum(high * (1 + _ROUNDING), 1e100), 1e-300))
            self.low[rate].set(minimum(maximum(low * (1 - _ROUNDING), 0.0), self.high[rate]))

    def _rows(self, name: str) -> dict[Expr, Row]:
        return {rate: self.k.scratch(f"rate{i}.{name}") for i, rate in enumerate(self.rates)}


class Split(Thinning):
    """The split coupling of Anderson, Ermentrout and Thomas (2015), eq. 42, for paired lanes.

    Both paths see the same candidates. One that falls below both propensities of its reaction fires
    in both, and one that falls between them fires in one.
    """

    def _most(self) -> Value:
        self.ceilings = self.propensities(self.high.__getitem__)
        self.slots = [maximum(x, x.partner()) for x in self.ceilings]
        return total(self.slots)

    def _thin(self, target: Value, due: Value) -> None:
        true, amounts = self.propensities(self._true_rates().__getitem__), []
        for slot, ceiling, own in zip(self.slots, self.ceilings, true, strict=True):
            amounts.append(where((target >= 0.0) & (target < minimum(own, slot)), 1.0, 0.0))
            self.doubts.add(where((target >= own) & (target < ceiling), 2.0, 0.0))
            target = target - slot
        self.fire(amounts)
        self.k.note(EVENTS, total(amounts))


class Exact(EventDrivenMethod):
    name = "exact"
    summary = "exact, by rejection against rate bounds that hold over a voltage band"
    aliases = ("rssa",)
    exact = True
    coupling = "cfd"
    event_ns = 0.4

    def clock(self, trial: Trial) -> Clock:
        return (Split if trial.structure.paired else Thinning)(trial)


METHOD = Exact()
