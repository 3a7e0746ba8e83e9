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
    """By default, that of the stimulus. Cycles are counted from time 0."""

    def recording(self, settings: dict[str, Any]) -> dict[str, Any]:
        return assign(settings, "record.spikes", True)

    def check_point(self, point: Point) -> None:
        require_spikes(point, self.kind)
        self._period(point)

    def tables(self, report: Report) -> dict[str, pa.Table]:
        rows = []
        for index in range(len(report.results)):
            rows.append(row := dict[str, Any](point=index))
            point = report.results.point(index)
            s, period = point.settings, self._period(point)
            cycles = range(
                math.ceil(s.burn_in / period - 1e-9), math.floor(s.duration / period + 1e-9)
            )
            with report.estimating(self.kind, [index]):
                count, (trials, times) = report.tally(index).n, report.results.spikes(index)
                row |= locking(trials, times / period, cycles, count)
                if "vector_strength" not in row:
                    report.warn("resonance: vector_strength is null, since nothing spiked", [index])
        return {self.kind: report.table(rows, COLUMNS)}

    def _period(self, point: Point) -> float:
        periods = {part.period for part in point.settings.stimuli if isinstance(part, Sine | Train)}
        if not self.period and len(periods) != 1:
            raise refuse("period", "is required unless the stimulus has one sine or train")
        return self.period or periods.pop()


ANALYSIS = Resonance
