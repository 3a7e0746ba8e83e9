"""A current given by its samples."""

from __future__ import annotations

from typing import Literal

from simcore.protocol.stimuli._base import Stimulus
from simcore.protocol.waveforms import Knot, Points, departure, polyline


class Table(Stimulus):
    """[time, current] points joined by lines: zero before the first, held after the last."""

    kind: Literal["table"] = "table"
    points: Points

    def knots(self, duration: float) -> list[Knot]:
        return polyline(self.points, 0.0)

    @property
    def onset(self) -> float | None:
        return departure(self.points, 0.0)


STIMULUS = Table
