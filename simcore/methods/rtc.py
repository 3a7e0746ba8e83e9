"""The random time change algorithm: Anderson, Ermentrout and Thomas (2015), Algorithm 1.

Reaction k fires when the integral of its propensity reaches the next point of its own Poisson
process. Exact, to the integrator's tolerance. `exact` gives the same law faster; this one is for
pathwise comparisons.
"""

from __future__ import annotations

from simcore.kernels.events import Clock, HittingClock
from simcore.kernels.occupancy import Rates
from simcore.kernels.reaction_streams import ReactionStreams
from simcore.kernels.trial import Trial
from simcore.lanes import Value, minimum, where
from simcore.methods._types import EventDrivenMethod


class ReactionHazards(HittingClock):
    def __init__(self, trial: Trial) -> None:
        super().__init__(trial)
        self.streams = ReactionStreams(self)

    def begin(self) -> None:
        self.streams.begin()

    def excess(self, integrals: Rates, rates: Rates) -> tuple[Value, Value]:
        """That of the reaction nearest to firing."""
        needs = list(zip(self.reactions, self.streams.needs(), strict=True))
        excess, slope = self.k.constant(-1e300), self.k.constant(0.0)
        for rate in self.rates:
            own = integrals(rate) - minimum(*(need for r, need in needs if r.rate is rate))
            excess, slope = (
                where(own > excess, own, excess),
                where(own > excess, rates(rate), slope),
            )
        return excess, slope

    def spend(self, integrals: Rates, due: Value) -> None:
        needs = zip(self.reactions, self.streams.needs(), strict=True)
        self.streams.spend(integrals, [need - integrals(r.rate) for r, need in needs], due)


class RandomTimeChange(EventDrivenMethod):
    name = "rtc"
    summary = "exact: one Poisson process a reaction, on its own integrated clock"
    exact = True
    coupling = "crp"
    event_ns = 6

    def clock(self, trial: Trial) -> Clock:
        return ReactionHazards(trial)


METHOD = RandomTimeChange()
