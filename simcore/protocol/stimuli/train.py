"""A train of pulses."""

from __future__ import annotations

import math
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from simcore.arrays import Array
from simcore.documents.fields import Duration, Natural, Number, Time
from simcore.errors import refuse
from simcore.protocol.stimuli._base import CURRENT, Cycles, Stimulus

MAX_PULSES = 1_000_000


class Train(Stimulus):
    """A pulse every `period`, `count` times or to the end."""

    kind: Literal["train"] = "train"
    amplitude: Number
    start: Time = 0.0
    width: Duration
    period: Duration
    count: Natural | None = None

    units = {"amplitude": CURRENT, "start": "ms", "width": "ms", "period": "ms"}
    sloped = False

    @model_validator(mode="after")
    def _pulses_fit(self) -> Self:
        if self.width >= self.period:
            raise refuse("width", f"must be less than the period, {self.period:g}", self.width)
        return self

    def pulses(self, duration: float) -> int:
        pulses = min((duration - self.start) / self.period, self.count or math.inf)
        if pulses > MAX_PULSES:
            raise refuse("stimulus.period", f"gives more than the limit of {MAX_PULSES:,} pulses")
        return math.ceil(max(pulses, 0))

    def edges(self, duration: float) -> int:
        return 1 + 2 * self.pulses(duration)

    def knots(self, duration: float) -> Array:
        knots = np.zeros((self.edges(duration), 3))
        onsets = self.start + np.arange(self.pulses(duration)) * self.period
        knots[1::2, 0], knots[2::2, 0], knots[1::2, 1] = onsets, onsets + self.width, self.amplitude
        return knots

    def surely_varies(self, duration: float) -> bool:
        return bool(self.amplitude) and self.pulses(duration) > 1

    @property
    def cycles(self) -> Cycles:
        stop = self.start + self.period * (self.count or math.inf)
        return Cycles(self.period, self.start, stop, pulsed=True)


STIMULUS = Train
