"""Gillespie's direct method on the state counts, with the rates frozen over each step.

Chow and White (1996), as used by Orio and Soudry (2012). Channels are discrete, but the voltage
moves only between steps, so the error is of order dt. The cost grows with the channel count.
"""

import math

from simcore.kernels import layout
from simcore.kernels.occupancy import Occupancy, Step, select_reaction
from simcore.lanes import total, where
from simcore.methods._types import SteppedMethod

MOST_EVENTS_A_STEP = 1e10


class DirectMethod(Occupancy):
    def begin(self, start: Step) -> None:
        # What is still to be spent before the next event. It carries over from step to step.
        self.hazard = self.scratch("hazard")
        self.hazard.set(start.random.exponential())

    def step(self, step: Step) -> None:
        hazard, left = self.hazard, self.scratch("left")
        left.set(step.h)
        with self.k.loop():
            propensities = self.propensities(step.rates)
            rate = total(propensities)
            ahead = rate * left
            sound = ahead < MOST_EVENTS_A_STEP
            self.k.proceed(due := (hazard < ahead) & sound)
            left.set(left - hazard / rate)
            self.move(
                select_reaction(propensities, where(due, step.random.uniform() * rate, math.inf))
            )
            hazard.set(step.random.exponential())
        hazard.set(hazard - ahead)
        self.k.fail(~sound, layout.DIVERGED)


class Markov(SteppedMethod):
    name = "markov"
    summary = "number-tracking Gillespie with rates frozen over each dt"
    gating = staggered_gating = DirectMethod
    freezes_rates = True
    step_ns = 0.4
    event_ns = 0.5


METHOD = Markov()
