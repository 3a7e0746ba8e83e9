"""The tables with a row a point: `points` and `sensitivity`."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from simcore.assembly.measures import measures_of, observed_statistics
from simcore.assembly.sensitivity import coupling_of
from simcore.checks.slopes import few_pairs
from simcore.flags import doubts_paths
from simcore.statistics.measures import STATISTICS, difference, summarise
from workers.searches import searcher_of, searches
from workers.storage.plan_files import PlannedPoint
from workers.tables.report import Report, TableRow

_BLOCK = 4096
_MAIN = ("trials", "failed", "firing_efficiency", "firing_rate", "v_mean", "v_std")


def points_table(report: Report) -> Iterator[pa.Table]:
    points, kinds = report.results.points, dict[str, type](trials=int, failed=int)
    spread = points.distinct("trial_columns")
    errors = (x + end for x in _means(report) for end in ("", "_se", "_std")[: 2 + (x in spread)])
    kinds |= dict.fromkeys([*STATISTICS, *errors], float)
    for key, search in searches().items():
        kinds |= search.columns if report.grid.may_have(key) else {}
    types = {name: pa.from_numpy_dtype(np.dtype(kind)) for name, kind in kinds.items()}
    if any(points.column("chosen_method")):
        types |= {"chosen_method": pa.string(), "chosen_dt": pa.float64()}
    for block in _blocks(report):
        planned = zip(block, points.slice(block.start, len(block)), strict=True)
        rows = [_point_row(report, *each) for each in planned]
        yield report.table(rows, [*types, "cpu_seconds"], **types)


def summary_columns(report: Report) -> list[str]:
    """The main ones of `points`."""
    found = (
        name
        for search in searches().values()
        for name, kind in search.columns.items()
        if kind is float
    )
    return [*_MAIN, *_means(report), *found, "chosen_method", "chosen_dt"]


def _means(report: Report) -> list[str]:
    points = report.results.points
    return [f"open.{name}.mean" for name in points.distinct("channels")] + points.distinct(
        "measures"
    )


def sensitivity_table(report: Report) -> Iterator[pa.Table]:
    names = ["coupling", "measure", "estimate", "se", "variance", "pairs", "cpu_seconds"]
    for block in _blocks(report) if report.grid.may_have("sensitivity") else ():
        rows = [row for index in block for row in _sensitivity_rows(report, index)]
        yield report.table(rows, names, coupling=pa.string(), measure=pa.string(), pairs=pa.int64())


def _blocks(report: Report) -> Iterator[range]:
    points = range(len(report.results))
    return (points[first : first + _BLOCK] for first in points[::_BLOCK])


def _point_row(report: Report, index: int, planned: PlannedPoint) -> TableRow:
    s, flags, row = report.results.summary(index), report.flags(index), report.row(index)
    row |= {"trials": s.trials, "failed": s.outcome.failures.total() if s.outcome else 0}
    row |= {"cpu_seconds": s.cpu_seconds, **(summarise(s.tally) if s.tally else s.solution)}
    if s.tally and (planned.measures or planned.trial_columns):
        row |= observed_statistics(report.results.point(index), s.tally)
    row |= {"chosen_method": planned.chosen_method or None, "chosen_dt": planned.chosen_dt}
    report.flag(row, *flags)
    if planned.searching:
        known = report.results.candidates(index)
        finding = searcher_of(report.results.point(index), known).finding()
        row |= finding.row | {"cpu_seconds": sum(each.cpu_seconds for each in known.values())}
        report.flag(row, *finding.flags)
        for candidate in filter(None, known):
            found = report.results.flags_of_candidate(index, candidate, known[candidate])
            report.flag(row, *(flag for flag in found if doubts_paths(flag.code)))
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
