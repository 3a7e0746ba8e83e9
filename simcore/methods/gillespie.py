"""Gillespie's representation: Anderson, Ermentrout and Thomas (2015), Algorithm 2.

An event falls when the integral of the total propensity reaches an exponential draw, and a uniform
draw then picks the reaction. Exact, to the integrator's tolerance. `exact` gives the same law
faster.
"""

from __future__ import annotations

import math

from simcore.kernels.events import Clock, HittingClock
from simcore.kernels.occupancy import Rates, select_reaction
from simcore.kernels.trial import Trial
from simcore.lanes import Value, maximum, total, where
from simcore.methods._types import EventDrivenMethod


class TotalHazard(HittingClock):
    def begin(self) -> None:
        self.hazard = self.k.scratch("hazard")
        self.hazard.set(self.random.exponential())

    def excess(self, integrals: Rates, rates: Rates) -> tuple[Value, Value]:
        weights = self.weights().items()
        spent = total(weight * integrals(rate) for rate, weight in weights)
        return spent - self.hazard, total(weight * rates(rate) for rate, weight in weights)

    def spend(self, integrals: Rates, due: Value) -> None:
        hazard = self.hazard
        hazard.set(maximum(-self.excess(integrals, integrals)[0], 1e-300))
        with self.k.when(due):
            propensities = self.propensities(self.trial.membrane.now())
            target = where(due, self.random.uniform() * total(propensities), math.inf)
            self.fire(select_reaction(propensities, target))
            hazard.set(self.random.exponential())


class Gillespie(EventDrivenMethod):
    name = "gillespie"
    summary = "exact: one integrated clock for all reactions"
    exact = True
    coupling = "crn"
    event_ns = 5

    def clock(self, trial: Trial) -> Clock:
        return TotalHazard(trial)


METHOD = Gillespie()
