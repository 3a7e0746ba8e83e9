"""A sinusoidal current."""

from __future__ import annotations

import math
from typing import Literal

from simcore.documents.fields import Duration, Number
from simcore.protocol.stimuli._base import CURRENT, Cycles, Sinusoid, Stimulus
from simcore.protocol.waveforms import Knot


class Sine(Stimulus):
    """A current of offset + amplitude * sin(2 pi t / period + phase)."""

    kind: Literal["sine"] = "sine"
    amplitude: Number
    period: Duration
    offset: Number = 0.0
    phase: Number = 0.0

    units = {"amplitude": CURRENT, "offset": CURRENT, "period": "ms"}
    sloped = False

    def knots(self, duration: float) -> list[Knot]:
        return [(0.0, self.offset, 0.0)]

    @property
    def sines(self) -> tuple[Sinusoid]:
        return (Sinusoid(self.amplitude, self.period, self.phase),)

    @property
    def cycles(self) -> Cycles:
        """One begins where the current rises through its offset."""
        turn = (-self.phase / math.tau + (self.amplitude < 0) / 2) % 1
        return Cycles(self.period, turn * self.period if self.amplitude else None)


STIMULUS = Sine
