"""The tables with a row a point: `points` and `sensitivity`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from simcore.coupling import coupling_of
from simcore.kernels import layout
from simcore.measures import difference, measures_of, summarise
from workers.report import Report
from workers.results import Summary
from workers.spec import precision_of

STATISTICS = (
    *("firing_efficiency", "firing_efficiency_low", "firing_efficiency_high"),
    *("firing_rate", "firing_rate_se", "latency_mean", "latency_mean_se", "latency_std"),
    *("isi_mean", "isi_mean_se", "isi_cv", "v_mean", "v_mean_se", "v_std"),
)
_CAUSES = {
    layout.DIVERGED: "diverged; lower dt, set langevin.bound if channels are few, "
    "or look for a runaway current or an undefined expression",
    layout.BAD_RATE: "reached a state where a rate is negative; lower dt, or bound the rate",
    layout.STALLED: "stalled on equations too stiff to integrate; use a stepped method",
    layout.SLIDING: "slid along a switch; smooth it, or use a stepped method",
    layout.RUNAWAY: "had events or spikes too fast to follow; check the rates and the stimulus",
}
_BLOCK = 4096


def points_table(report: Report) -> Iterator[pa.Table]:
    opens = [f"open.{name}.mean{se}" for name in report.results.channels for se in ("", "_se")]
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
    return bool(report.spec.base.get(key)) or report.spec.sweeps(key)


def _blocks(report: Report) -> Iterator[range]:
    points = range(len(report.results))
    return (points[first : first + _BLOCK] for first in points[::_BLOCK])


def _point_row(report: Report, index: int) -> dict[str, Any]:
    s = report.results.summary(index)
    row: dict[str, Any] = {"point": index, "trials": s.trials, "failed": s.failures.total()}
    row |= {"cpu_seconds": s.cpu_seconds, **(summarise(s.tally) if s.tally else s.solution or {})}
    for message in _remarks(s):
        report.warn(message, [index])
    if s.tally and "isi_cv" in row:
        # The end of a trial cuts off a long interval more often than a short one.
        bias = row["isi_cv"] ** 2 / s.tally.means["intervals"]
        if bias > max(0.01, row["isi_mean_se"] / row["isi_mean"]):
            message = "isi_mean and isi_cv are biased low, since a trial holds few intervals"
            report.warn(f"{message}; lengthen the duration, or use the isi analysis", [index])
    if report.results.survey[":precise"][index].as_py():
        point = report.results.point(index)
        precision = precision_of(point)
        assert precision
        row["half_width"] = precision.reached(point, s.tally) if s.tally else math.nan
        row["precision_reached"] = row["half_width"] <= precision.half_width
        if s.tally and not row["precision_reached"]:
            report.warn("the precision was not reached; raise precision.max_trials", [index])
    return row


def _remarks(s: Summary) -> Iterator[str]:
    for cause in s.failures:
        if s.sound:
            yield f"a few trials are left out of the statistics: they {_CAUSES[cause]}"
        else:
            yield f"statistics are null, as over 0.1% of trials failed: they {_CAUSES[cause]}"
    yield from s.warnings
    if s.tally and s.tally.n == 1:
        yield "standard errors are null, since there is one trial"
    if s.tally and "spiked" in s.tally.means:
        if s.tally.means["spiked"] * s.tally.n < 1.5 < s.tally.n or not s.tally.means["spiked"]:
            yield "latency statistics are null where too few trials spiked"
        if s.tally.means["intervals"] * s.tally.n < 1.5:
            yield "interval statistics are null where too few trials spiked twice"


def _sensitivity_rows(report: Report, index: int) -> Iterator[dict[str, Any]]:
    point, s = report.results.point(index), report.results.summary(index)
    if not (wanted := point.settings.sensitivity):
        return
    for measure in measures_of(point):
        row = {"point": index, "coupling": coupling_of(point), "measure": measure}
        row |= {"pairs": s.trials, "cpu_seconds": s.side_seconds}
        if s.tally:
            slope = difference(measure, wanted.step)
            row |= {"estimate": (estimate := s.tally.estimate(slope)), "se": s.tally.error(slope)}
            row["variance"] = s.tally.variance(slope)
            if math.isnan(estimate):
                report.warn(f"the sensitivity of {measure} is null for want of spikes", [index])
        yield row
