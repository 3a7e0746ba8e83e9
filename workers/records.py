"""The bulky tables, each as a stream of parts: trials, spikes, traces, moments, histograms."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from simcore.observables.columns import by_channel, histogram_columns, moment_columns, tidy
from workers.report import Report


def trials_table(report: Report) -> Iterator[pa.Table]:
    measures = ("spike_count", "latency", "v_mean")
    for pieces, data in report.results.runs("failed", *measures):
        failed, sizes = _flat(data["failed"])
        skipped = pieces["start"].to_numpy() - (np.cumsum(sizes) - sizes)
        yield report.labelled(
            {
                "point": np.repeat(pieces["point"].to_numpy(), sizes),
                "trial": np.arange(len(failed)) + np.repeat(skipped, sizes),
                "failed": failed,
                **{name: pa.array(_flat(data[name])[0], mask=failed) for name in measures},
            }
        )


def spikes_table(report: Report) -> Iterator[pa.Table]:
    for pieces, data in report.results.runs("spike_trial", "spike_time"):
        trials, sizes = _flat(data["spike_trial"])
        points = np.repeat(pieces["point"].to_numpy(), sizes)
        yield report.labelled(
            {"point": points, "trial": trials, "time": _flat(data["spike_time"])[0]}
        )


def traces_table(report: Report) -> Iterator[pa.Table]:
    for index in _recording(report, "traces"):
        for (flat,) in report.results.parts(index, "traces"):
            trial, time, v, *opens = flat.reshape(3 + len(_channels(report, index)), -1)
            own = {"trial": trial.astype(np.int64), "time": tidy(time), "v": v}
            named = by_channel(report.results.point(index), {"": np.transpose(opens)})
            yield _of_point(report, index, own | _for_every_type(report, named, len(v), [""]))


def moments_table(report: Report) -> Iterator[pa.Table]:
    for index in _recording(report, "moments"):
        point = report.results.point(index)
        if report.results.summary(index).sound:
            mean, variance, _ = report.results.moments(index)
        else:
            shape = point.samples - point.first_measured, len(point.counts)
            mean = variance = np.full(shape, np.nan)
        own = moment_columns(point, mean, variance)
        opens = _for_every_type(report, own, len(mean), [".mean", ".variance"])
        yield _of_point(report, index, {"time": own["time"], **opens})


def histograms_table(report: Report) -> Iterator[pa.Table]:
    for index in _recording(report, "histogram"):
        if not report.results.summary(index).sound:
            continue
        h = report.results.histogram(index)
        if h.spills:
            report.warn(
                report.row(index),
                "over 1% of the samples are outside the histogram's range, with a null v; "
                "widen record.histogram.range",
            )
        own = histogram_columns(report.results.point(index), h)
        opens = _for_every_type(report, own, len(h.keys), [""], pa.int64())
        yield _of_point(report, index, {"v": own["v"], **opens} | own)


def _flat(column: pa.ChunkedArray) -> tuple[Any, Any]:
    """The values of a list column, and how many each row has."""
    lists = column.combine_chunks()
    return lists.flatten().to_numpy(zero_copy_only=False), np.diff(lists.offsets)


def _recording(report: Report, what: str) -> list[int]:
    return np.flatnonzero(report.results.survey[f":{what}"].to_numpy()).tolist()


def _channels(report: Report, index: int) -> list[str]:
    return report.results.survey[":channels"][index].as_py()


def _for_every_type(
    report: Report, own: dict[str, Any], rows: int, suffixes: list[str], kind: Any = None
) -> dict[str, Any]:
    """Columns for every channel type in the sweep, null for those that this point lacks."""
    absent = pa.nulls(rows, kind or pa.float64())
    names = (f"open.{name}{suffix}" for name in report.results.channels for suffix in suffixes)
    return {name: own.get(name, absent) for name in names}


def _of_point(report: Report, index: int, own: dict[str, Any]) -> pa.Table:
    return report.labelled({"point": np.full(len(next(iter(own.values()))), index), **own})
