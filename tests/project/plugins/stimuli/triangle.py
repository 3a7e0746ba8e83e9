"""A current that rises for `rise` ms, and falls for as long."""

from typing import Literal

from simcore.documents.fields import Duration, Number
from simcore.protocol.stimuli import CURRENT, Stimulus
from simcore.protocol.waveforms import polyline


class Triangle(Stimulus):
    kind: Literal["triangle"] = "triangle"
    height: Number
    rise: Duration

    units = {"height": CURRENT, "rise": "ms"}

    def knots(self, duration):
        return polyline([(0, 0), (self.rise, self.height), (2 * self.rise, 0)], 0.0)


STIMULUS = Triangle
