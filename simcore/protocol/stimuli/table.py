"""A current given by its samples."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from simcore.arrays import Array
from simcore.documents.fields import Number
from simcore.protocol.samples import CurrentSamples
from simcore.protocol.stimuli._base import Stimulus
from simcore.protocol.waveforms import Track, departure, polyline


class Table(Stimulus):
    """[time, current] points joined by lines: zero before the first, held after the last."""

    kind: Literal["table"] = "table"
    points: CurrentSamples
    scale: Number = 1.0

    def knots(self, duration: float) -> Array:
        return polyline(self.points.rows, 0.0) * np.array([1, self.scale, self.scale])

    def edges(self, duration: float) -> int:
        return len(self.points.rows) + 1

    def shared_track(self, duration: float) -> tuple[Track, float] | None:
        if not self.points.long:
            return None
        return self.points.track(0.0, self.start, self.stop, duration), self.scale

    @property
    def onset(self) -> float | None:
        first = departure(self.points.rows, 0.0)
        return None if first is None else first + self.span[0]

    @property
    def silent(self) -> bool:
        return not self.scale

    def canonical(self) -> dict[str, Any]:
        rest = self.model_dump(mode="json", exclude_defaults=True, exclude={"points"})
        return rest | {"kind": self.kind, "points": self.points.canonical()}


STIMULUS = Table
