"""One rectangular pulse of current."""

from __future__ import annotations

from typing import Literal

from simcore.documents.fields import Duration, Number, Time
from simcore.protocol.stimuli._base import CURRENT, Stimulus
from simcore.protocol.waveforms import Knot


class Pulse(Stimulus):
    kind: Literal["pulse"] = "pulse"
    amplitude: Number
    start: Time = 0.0
    width: Duration

    units = {"amplitude": CURRENT, "start": "ms", "width": "ms"}
    sloped = False

    def knots(self, duration: float) -> list[Knot]:
        return [(0, 0, 0), (self.start, self.amplitude, 0), (self.start + self.width, 0, 0)]


STIMULUS = Pulse
