"""Fixed-step Monte Carlo on the state counts, as in Bertram's notes on stochastic systems.

In a step each unit leaves its state along a transition with probability rate * dt, so the counts
that move are multinomial. Where that would pass 1/2 for some state, the step is cut into equal
parts. The error is of order dt, the steady state is exact, and the cost levels off with the channel
count.
"""

from __future__ import annotations

from typing import Any

from simcore.kernels import layout
from simcore.kernels.moves import WholeMoves
from simcore.kernels.occupancy import Occupancy, Step
from simcore.lanes import maximum
from simcore.lanes.binomial import binomial
from simcore.methods._types import SteppedMethod

MOST_PARTS = 1e5


class MultinomialStep(Occupancy):
    def step(self, step: Step) -> None:
        reactions, left = self.scheme.reactions, self.scratch("parts")
        chances = [r.factor * step.rates(r.rate) * step.h for r in reactions]
        exits: dict[int, Any] = {}
        for r, chance in zip(reactions, chances, strict=True):
            exits[r.source] = exits.get(r.source, 0.0) + chance
        parts = (maximum(*exits.values()) * 2.0).floor() + 1.0
        self.k.fail(~(parts < MOST_PARTS), layout.DIVERGED)
        part = 1.0 / parts
        left.set(parts)
        with self.k.loop():
            self.k.proceed((left > 0.0) & (left < MOST_PARTS))
            stayed: list[Any] = [count.get() for count in self.counts]
            unspent: list[Any] = [1.0] * len(stayed)
            moved = []
            for (i, *_), chance in zip(reactions, chances, strict=True):
                moved.append(binomial(step.random, stayed[i], chance * part / unspent[i]))
                stayed[i], unspent[i] = stayed[i] - moved[-1], unspent[i] - chance * part
            self.move(moved)
            left.add(-1.0)


class Binomial(SteppedMethod):
    name = "binomial"
    summary = "fixed-step population Monte Carlo; counts stay valid at any dt"
    gating = MultinomialStep
    staggered_gating = WholeMoves
    step_ns, staggered_ns = 14, 5


METHOD = Binomial()
