"""Stochastic resonance: how well spikes follow a periodic drive."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pyarrow as pa

from simcore.errors import refuse
from simcore.estimators.intervals import FEWEST, chance_strength, locking, preferred_phase
from simcore.fields import Span
from simcore.flags import Flag
from simcore.paths import assign
from simcore.point import Point
from simcore.schemes import Array
from simcore.stimuli import Sine, Train
from workers.analyses import Analysis, require_spikes

if TYPE_CHECKING:
    from workers.report import Report, Row

COLUMNS = [
    f"{name}{se}" for name in ("match", "vector_strength", "spikes_per_cycle") for se in ("", "_se")
]
_MOST_CHANCE = 0.03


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
            rows.append(row := report.row(index))
            with report.estimating(self.kind, row):
                self._lock(report, row)
        return {self.kind: report.table(rows, COLUMNS)}

    def _lock(self, report: Report, row: Row) -> None:
        index, point = row["point"], report.results.point(row["point"])
        count, (trials, times) = report.tally(index).n, report.results.spikes(index)
        origin, period, first, last, pulsed = self._forcing(point)
        turns = (times - origin) / period
        edge = _edge(turns[(turns >= first) & (turns < last + 1)], pulsed)
        end = (point.settings.duration - origin) / period - edge
        cycles = range(math.ceil(first - edge - 1e-9), math.floor(min(last, end) + 1e-9))
        row |= locking(trials, turns - edge, cycles, count)
        # Trials without noise repeat one another, and a few spikes show whether they lock.
        spikes = int(row["spikes"]) // (1 if point.noisy else count)
        if 0 < spikes < (FEWEST if point.noisy else 3):
            del row["vector_strength"], row["vector_strength_se"]
        elif not spikes or not point.noisy:
            return
        strength = row.get("vector_strength")
        if strength is None or chance_strength(strength, spikes) > _MOST_CHANCE:
            message = "vector_strength is null or too high with so few spikes; run longer"
            report.flag(row, Flag("few_spikes", message, f"{spikes:,} in all"))

    def _forcing(self, point: Point) -> tuple[float, float, float, float, bool]:
        """When it begins, its period, the turns between which to measure, and if it is a train."""
        s = point.settings
        drives = [part for part in s.stimuli if isinstance(part, Sine | Train)]
        if not self.period and len({part.period for part in drives}) != 1:
            raise refuse("period", "is required unless the stimulus has one sine or train")
        period = self.period or drives[0].period
        trains = [part for part in drives if isinstance(part, Train)]
        trains = [train for train in trains if train.period == period] or trains * (
            len(drives) == 1
        )
        origin = min((train.start for train in trains), default=0.0)
        ends = (train.start + train.period * (train.count or math.inf) for train in trains)
        last = (max(ends, default=math.inf) - origin) / period
        return origin, period, max(s.burn_in - origin, 0) / period, last, bool(trains)


def _edge(turns: Array, pulsed: bool) -> float:
    """The phase at which cycles begin: far from the spikes, or jitter would move them across it.

    A train's cycles begin with its pulses, unless spikes come as late as the next one.
    """
    phase, strength = preferred_phase(turns)
    if not len(turns) or (pulsed and (strength < 0.5 or np.mean(turns % 1 > 0.9) < 0.02)):
        return 0.0
    return (phase + 0.5) % 1


ANALYSIS = Resonance
