"""Stochastic resonance: how well spikes follow a periodic drive."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Literal

import pyarrow as pa

from simcore.errors import refuse
from simcore.estimators.intervals import locking
from simcore.fields import Span
from simcore.paths import assign
from simcore.point import Point
from simcore.stimuli import Sine, Train
from workers.analyses import Analysis, require_spikes

if TYPE_CHECKING:
    from workers.report import Report

COLUMNS = [
    f"{name}{se}" for name in ("match", "vector_strength", "spikes_per_cycle") for se in ("", "_se")
]


class Resonance(Analysis):
    kind: Literal["resonance"] = "resonance"
    period: Span | None = None
    """By default, that of the stimulus."""

    def recording(self, settings: dict[str, Any]) -> dict[str, Any]:
        return assign(settings, "record.spikes", True)

    def check_point(self, point: Point) -> None:
        require_spikes(point, self.kind)
        self._forcing(point)

    def tables(self, report: Report) -> dict[str, pa.Table]:
        rows = []
        for index in range(len(report.results)):
            rows.append(row := dict[str, Any](point=index))
            point = report.results.point(index)
            origin, period, cycles = self._forcing(point)
            with report.estimating(self.kind, [index]):
                count, (trials, times) = report.tally(index).n, report.results.spikes(index)
                row |= locking(trials, (times - origin) / period, cycles, count)
                if "vector_strength" not in row:
                    report.warn("resonance: vector_strength is null, since nothing spiked", [index])
        return {self.kind: report.table(rows, COLUMNS)}

    def _forcing(self, point: Point) -> tuple[float, float, range]:
        """When it begins, its period, and the whole cycles that are measured."""
        s = point.settings
        drives = [part for part in s.stimuli if isinstance(part, Sine | Train)]
        if not self.period and len({part.period for part in drives}) != 1:
            raise refuse("period", "is required unless the stimulus has one sine or train")
        period = self.period or drives[0].period
        train = drives[0] if len(drives) == 1 and isinstance(drives[0], Train) else None
        origin = train.start if train else 0.0
        end = min(
            s.duration, origin + train.period * train.count if train and train.count else math.inf
        )
        first = math.ceil(max(s.burn_in - origin, 0) / period - 1e-9)
        return origin, period, range(first, math.floor((end - origin) / period + 1e-9))


ANALYSIS = Resonance
