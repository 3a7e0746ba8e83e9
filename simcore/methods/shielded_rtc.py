"""Stochastic shielding on the random time change: Anderson, Ermentrout and Thomas (2015).

Transitions that change the conductance are Poisson processes, on the streams that `rtc` gives
them. The others follow their mean flow; `simcore.kernels.shielding` has the rule for a state that
holds less than one channel.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from simcore.flags import Flag
from simcore.kernels.events import Clock
from simcore.kernels.shielding import Shielding, classes_of
from simcore.kernels.trial import Trial
from simcore.methods import rtc
from simcore.methods._shielding import missing_noise
from simcore.methods._types import EventDrivenMethod, Method
from simcore.models.channels import Population
from simcore.points.point import Point
from simcore.statistics.outcome import Outcome


class ShieldedRandomTimeChange(EventDrivenMethod):
    name = "shielded_rtc"
    summary = "rtc for the transitions that change the conductance, and the mean flow for the rest"
    states = "hybrid"
    gating = Shielding
    coupling = "crp"
    step_ns, event_ns = 400, 1.5

    def clock(self, trial: Trial) -> Clock:
        return rtc.ReactionHazards(trial)

    def carries(self, other: Method) -> bool:
        return other is rtc.METHOD or super().carries(other)

    def standing_for(self, populations: Sequence[Population]) -> Method:
        shields = any(len(own) > 1 for each in populations for own in classes_of(each.scheme))
        return self if shields else rtc.METHOD

    def flags(self, point: Point, outcome: Outcome) -> Iterator[Flag]:
        several = (
            c
            for c in self.channels(point)
            if point.counts[c] > 1 or point.structure.reads_states(c)
        )
        return missing_noise(point, outcome, list(several), "exact")


METHOD = ShieldedRandomTimeChange()
