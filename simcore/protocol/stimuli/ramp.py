"""A current that rises or falls steadily."""

from __future__ import annotations

from typing import Literal

from simcore.documents.fields import Duration, Number, Time
from simcore.protocol.stimuli._base import CURRENT, Stimulus
from simcore.protocol.waveforms import Knot, polyline


class Ramp(Stimulus):
    """`offset`, plus a rise from 0 to `amplitude` over `width` (or the rest of the trial)."""

    kind: Literal["ramp"] = "ramp"
    amplitude: Number
    start: Time = 0.0
    width: Duration | None = None
    offset: Number = 0.0

    units = {"amplitude": CURRENT, "offset": CURRENT, "start": "ms", "width": "ms"}

    def knots(self, duration: float) -> list[Knot]:
        end = self.start + self.width if self.width else max(duration, self.start)
        rise = [(self.start, self.offset), (end, self.offset + self.amplitude)]
        return polyline(rise, self.offset)


STIMULUS = Ramp
