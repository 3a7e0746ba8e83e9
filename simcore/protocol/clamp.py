"""A voltage clamp."""

from __future__ import annotations

from typing import Self

from pydantic import model_validator

from simcore.documents.fields import Number, Section
from simcore.errors import refuse
from simcore.protocol.waveforms import Knot, Points, departure, polyline


class Clamp(Section):
    """Channels start from their steady state at `holding`."""

    holding: Number
    voltage: Number | None = None
    """A step at time 0."""
    waveform: Points | None = None
    """[time, voltage] points joined by lines: `holding` before the first, held after the last."""

    @model_validator(mode="after")
    def _one_command(self) -> Self:
        if self.voltage is not None and self.waveform is not None:
            raise refuse("", "give voltage or waveform, not both")
        return self

    @property
    def points(self) -> list[tuple[float, float]]:
        return self.waveform or [(0.0, self.holding if self.voltage is None else self.voltage)]

    def knots(self, duration: float) -> list[Knot]:
        return polyline(self.points, self.holding)

    def edges(self, duration: float) -> int:
        return len(self.points) + 1

    @property
    def onset(self) -> float | None:
        return departure(self.points, self.holding)
