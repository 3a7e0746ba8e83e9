"""Mean open and closed times: the time spent in a class of states over the exits from it.

Dwells that a trial's ends cut short are thereby counted rightly.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Literal

import pyarrow as pa

from simcore.assembly.paths import assign
from simcore.errors import refuse
from simcore.flags import Flag
from simcore.points.point import Point
from simcore.statistics.tally import Statistic
from workers.analyses import Analysis

if TYPE_CHECKING:
    from workers.report import Report, TableRow

MEASURES = ("open_mean", "closed_mean", "open_probability")
_ENOUGH_TRIALS = _ENOUGH_DWELLS = 10


class DwellTimes(Analysis):
    kind: Literal["dwell_times"] = "dwell_times"

    def units(self) -> dict[str, str]:
        return {"open_mean|closed_mean": "ms"}

    def recording(self, settings: dict[str, Any]) -> dict[str, Any]:
        return assign(settings, "record.dwell_times", True)

    def check_point(self, point: Point) -> None:
        if not any(point.counts):
            raise refuse("", "dwell_times needs a model with channels")

    def tables(self, report: Report) -> dict[str, pa.Table]:
        rows = []
        for index in range(len(report.results)):
            point = report.results.point(index)
            for c, channel in enumerate(point.cell.channels):
                if point.counts[c] and channel.scheme.reactions:
                    rows.append(row := report.row(index))
                    row["channel"] = channel.name
                    with report.estimating(self.kind, row):
                        self._means(report, row, c)
        names = ["channel", *(f"{name}{se}" for name in MEASURES for se in ("", "_se"))]
        return {self.kind: report.table(rows, names, channel=pa.string())}

    def _means(self, report: Report, row: TableRow, c: int) -> None:
        point, tally = report.results.point(row["point"]), report.tally(row["point"])
        channel, whole = point.cell.channels[c], point.counts[c] * point.window
        opened, openings, closings = (
            f"{x}.{channel.name}" for x in ("open_time", "openings", "closings")
        )
        statistics: dict[str, Statistic] = {
            "open_mean": lambda m: m[opened] / m[closings],
            "closed_mean": lambda m: (whole - m[opened]) / m[openings],
            "open_probability": lambda m: m[opened] / whole,
        }
        row |= {name: tally.estimate(f) for name, f in statistics.items()}
        if min(tally.means[openings], tally.means[closings]) * tally.n < _ENOUGH_DWELLS:
            message = "too few dwells ended to give their means; run longer, or more trials"
            report.flag(row, Flag("few_dwells", message))
        errors = [tally.error(f) for f in statistics.values()]
        if tally.n < _ENOUGH_TRIALS:
            if len(channel.scheme.states) > 2:
                message = f"errors assume exponential dwells; run {_ENOUGH_TRIALS} or more trials"
                report.flag(row, Flag("few_dwells", message))
            a, b = ((tally.means[name] * tally.n) ** -0.5 for name in (closings, openings))
            p = row["open_probability"]
            errors = [row["open_mean"] * a, row["closed_mean"] * b, p * (1 - p) * math.hypot(a, b)]
        row |= {f"{name}_se": error for name, error in zip(MEASURES, errors, strict=True)}


ANALYSIS = DwellTimes
