"""The time loop of the event-driven methods.

Between channel events the cell follows its differential equations. A method is a `Clock`, which
says when the next event falls along that path, and which it is.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import islice

from simcore.algebra.expressions import Expr
from simcore.kernels import layout
from simcore.kernels.evidence import note_sum
from simcore.kernels.integrating import FIRST_STEP, Integration
from simcore.kernels.occupancy import Rates
from simcore.kernels.path import Path, first_root
from simcore.kernels.relaxing import Relaxation, relaxes
from simcore.kernels.trial import Trial
from simcore.kernels.watchdog import watch
from simcore.lanes import Real, Value, minimum, total, where
from simcore.lanes.intervals import Interval

_ROUNDING = 1e-12  # per ms: a rate that should be 0 may come out this far below


class Clock:
    """Of a cell with no reactions; a method overrides `begin`, `wait` and `settle`."""

    integrates = False
    """Whether the path must carry the integral of each rate."""
    resolves = False
    """Whether it must at least not step over a change in one."""

    def __init__(self, trial: Trial) -> None:
        self.trial, self.k, self.random = trial, trial.k, trial.random
        self.populations = [p for p in trial.membrane.populations if p.method.states == "discrete"]
        self.reactions = [r for p in self.populations for r in p.scheme.reactions]
        self.rates = list(dict.fromkeys(r.rate for r in self.reactions))

    def begin(self) -> None:
        """Set up a trial."""

    def horizon(self) -> Real:
        """The longest step that is of use."""
        return math.inf

    def wait(self, path: Path) -> tuple[Real, Real]:
        """The offset of the next event, and how far along the path that answer holds.

        It may be asked again before `settle`, and must then give the same answer.
        """
        return math.inf, math.inf

    def settle(self, path: Path, s: Value, due: Value) -> None:
        """The cell has moved on by `s`. Where `due`, that was to the event."""

    def weights(self) -> dict[Expr, Value]:
        """For each distinct rate, what multiplies it in the total propensity."""
        each = [p.weights() for p in self.populations]
        return {rate: total(own[rate] for own in each if rate in own) for rate in self.rates}

    def propensities(self, rates: Rates) -> list[Value]:
        return [x for p in self.populations for x in p.propensities(rates)]

    def fire(self, amounts: Sequence[Value]) -> None:
        """`amounts` is 1 for the reaction that fires and 0 for the others."""
        rest = iter(amounts)
        for p in self.populations:
            p.move(list(islice(rest, len(p.scheme.reactions))))

    def bounds(self, box: Mapping[str, Interval]) -> dict[Expr, Interval]:
        found = self.trial.membrane.bounds(box)
        return {rate: found.interval(rate) for rate in self.rates}

    def check(self, rates: Sequence[Value]) -> None:
        # A NaN spreads through the sum.
        sound = (self.k.constant(minimum(*rates)) > -_ROUNDING) & (total(rates) < math.inf)
        self.trial.fail(~sound, layout.BAD_RATE)


class HittingClock(Clock):
    """An event falls where the integrals of the rates first make `excess` reach zero."""

    integrates = True

    def excess(self, integrals: Rates, rates: Rates) -> tuple[Value, Value]:
        """Its value and its slope."""
        raise NotImplementedError

    def spend(self, integrals: Rates, due: Value) -> None:
        raise NotImplementedError

    def wait(self, path: Path) -> tuple[Real, Real]:
        assert isinstance(path, Integration)

        def excess(s: Value) -> tuple[Value, Value]:
            return self.excess(
                _integrals(path, s), lambda rate: path.derivative(path.rates[rate], s)
            )

        hit = self.k.row("hit")
        hit.set(math.inf)
        with self.k.when((excess(path.h)[0] >= 0.0) & path.accepted):
            hit.set(first_root(excess, path.h))
        return hit.get(), math.inf

    def settle(self, path: Path, s: Value, due: Value) -> None:
        assert isinstance(path, Integration)
        self.check([path.stages[0][i] for i in path.rates.values()])
        self.spend(_integrals(path, s), due)
        note_sum(self.k, "events", where(due, 1.0, 0.0))


def _integrals(path: Integration, s: Value) -> Rates:
    return {rate: path.change(i, s) for rate, i in path.rates.items()}.__getitem__


def trace(trial: Trial, clock_of: Callable[[Trial], Clock]) -> None:
    k, clock = trial.k, Clock(trial)
    if clock.reactions:
        clock = clock_of(trial)

    def begin() -> None:
        k.row("next_step").set(FIRST_STEP)
        clock.begin()

    with trial.steps(begin):
        # The duration only cuts the last step off, so a longer trial begins as a shorter one.
        boundary = trial.boundary()
        path: Path
        if relaxes(trial.structure) and not clock.integrates:
            path = Relaxation(trial.membrane.now())
        else:
            longest = minimum(boundary - trial.t, clock.horizon())
            weights = clock.weights() if clock.integrates or clock.resolves else {}
            path = Integration(trial, longest, weights)
        wait, valid = clock.wait(path)
        s = trial.agreed(minimum(path.h, valid, wait))
        s = trial.follow(path, minimum(boundary, trial.duration), s)
        path.commit(s)
        due = where(path.h > 0.0, s, -1.0) >= wait
        clock.settle(path, s, due)
        watch(trial, path, due)
        trial.arrive()
