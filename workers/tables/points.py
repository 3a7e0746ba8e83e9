"""The tables with a row a point: `points` and `sensitivity`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from simcore.assembly.measures import measures_of, observed_statistics
from simcore.assembly.sensitivity import coupling_of
from simcore.checks.slopes import few_pairs
from simcore.flags import Flag
from simcore.statistics.measures import STATISTICS, difference, summarise
from workers.spec.spec import precision_of
from workers.tables.report import Report, TableRow

_BLOCK = 4096


def points_table(report: Report) -> Iterator[pa.Table]:
    means = [f"open.{name}.mean" for name in report.results.distinct("channels")]
    means += report.results.distinct("measures")
    opens = [f"{name}{se}" for name in means for se in ("", "_se")]
    precise = ["half_width", "precision_reached"] * _anywhere(report, "precision")
    names = ["trials", "failed", *STATISTICS, *opens, *precise, "cpu_seconds"]
    types: dict[str, Any] = {
        "trials": pa.int64(),
        "failed": pa.int64(),
        "precision_reached": pa.bool_(),
    }
    for block in _blocks(report):
        yield report.table([_point_row(report, index) for index in block], names, **types)


def sensitivity_table(report: Report) -> Iterator[pa.Table]:
    names = ["coupling", "measure", "estimate", "se", "variance", "pairs", "cpu_seconds"]
    for block in _blocks(report) if _anywhere(report, "sensitivity") else ():
        rows = [row for index in block for row in _sensitivity_rows(report, index)]
        yield report.table(rows, names, coupling=pa.string(), measure=pa.string(), pairs=pa.int64())


def _anywhere(report: Report, key: str) -> bool:
    return bool(report.grid.base.get(key)) or report.grid.sweeps(key)


def _blocks(report: Report) -> Iterator[range]:
    points = range(len(report.results))
    return (points[first : first + _BLOCK] for first in points[::_BLOCK])


def _point_row(report: Report, index: int) -> TableRow:
    s, flags, row = report.results.summary(index), report.flags(index), report.row(index)
    row |= {"trials": s.trials, "failed": s.outcome.failures.total() if s.outcome else 0}
    row |= {"cpu_seconds": s.cpu_seconds, **(summarise(s.tally) if s.tally else s.solution)}
    if s.tally and len(report.results.survey[":measures"][index]):
        row |= observed_statistics(report.results.point(index), s.tally)
    report.flag(row, *flags)
    if report.results.survey[":precise"][index].as_py():
        point = report.results.point(index)
        precision = precision_of(point)
        assert precision
        row["half_width"] = precision.reached(point, s.tally) if s.tally else math.nan
        row["precision_reached"] = row["half_width"] <= precision.half_width
        if s.tally and not row["precision_reached"]:
            message = "the precision was not reached; raise precision.max_trials"
            report.flag(row, Flag("precision_not_reached", message))
    return row


def _sensitivity_rows(report: Report, index: int) -> Iterator[TableRow]:
    point, s = report.results.point(index), report.results.summary(index)
    if not (wanted := point.settings.sensitivity):
        return
    for measure, statistic in measures_of(point).items():
        row = report.row(index)
        row |= {"coupling": coupling_of(point), "measure": measure}
        row |= {"pairs": s.trials, "cpu_seconds": s.side_seconds}
        if s.outcome and s.tally:
            slope = difference(statistic, wanted.step)
            row |= {"estimate": s.tally.estimate(slope), "se": s.tally.error(slope)}
            row["variance"] = s.tally.variance(slope)
            report.flag(row, *few_pairs(point, s.outcome, measure))
        yield row
