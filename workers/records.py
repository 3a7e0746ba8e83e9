"""The bulky tables, each as a stream of parts: trials, spikes, traces, moments, histograms."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from simcore.schemes import Array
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
            own = {"trial": trial.astype(np.int64), "time": _tidy(time), "v": v}
            yield _of_point(report, index, own | _by_channel(report, index, {"": opens}, len(v)))


def moments_table(report: Report) -> Iterator[pa.Table]:
    for index in _recording(report, "moments"):
        point, (mean, variance, _) = report.results.point(index), report.results.moments(index)
        if not report.results.summary(index).sound:
            mean, variance = mean * np.nan, variance * np.nan
        times = _tidy(np.arange(point.first_measured, point.samples) * point.every)
        opens = _by_channel(report, index, {".mean": mean.T, ".variance": variance.T}, len(times))
        yield _of_point(report, index, {"time": times, **opens})


def histograms_table(report: Report) -> Iterator[pa.Table]:
    for index in _recording(report, "histogram"):
        if not report.results.summary(index).sound:
            continue
        h, point = report.results.histogram(index), report.results.point(index)
        if h.outside.any():
            report.warn(
                "some samples fell outside the histogram's range and are counted with a null v; "
                "widen record.histogram.range",
                [index],
            )
        counts, width = h.counts, h.edges[1] - h.edges[0]
        samples = point.settings.trials * (point.samples - point.first_measured - 1)
        own = {
            "v": np.where(h.outside, np.nan, _tidy(h.edges[0] + (h.keys[:, 0] + 0.5) * width)),
            **_by_channel(report, index, {"": h.keys[:, 1:].T}, len(counts), pa.int64()),
            "count": np.rint(counts if h.sampled else counts * samples).astype(np.int64),
            "probability": counts / counts.sum(),
            "v_width": np.full(len(counts), width),
        }
        yield _of_point(report, index, own)


def _flat(column: pa.ChunkedArray) -> tuple[Any, Any]:
    """The values of a list column, and how many each row has."""
    lists = column.combine_chunks()
    return lists.flatten().to_numpy(zero_copy_only=False), np.diff(lists.offsets)


def _recording(report: Report, what: str) -> list[int]:
    return np.flatnonzero(report.results.survey[f":{what}"].to_numpy()).tolist()


def _channels(report: Report, index: int) -> list[str]:
    return report.results.survey[":channels"][index].as_py()


def _by_channel(
    report: Report, index: int, arrays: dict[str, Any], rows: int, kind: Any = None
) -> dict[str, Any]:
    """Columns for every type in the sweep, null for those that this point lacks."""
    own, absent = _channels(report, index), pa.nulls(rows, kind or pa.float64())
    return {
        f"open.{name}{suffix}": array[own.index(name)] if name in own else absent
        for name in report.results.channels
        for suffix, array in arrays.items()
    }


def _of_point(report: Report, index: int, own: dict[str, Any]) -> pa.Table:
    return report.labelled({"point": np.full(len(next(iter(own.values()))), index), **own})


def _tidy(x: Array) -> Array:
    """3 * 0.1 reads 0.3, so that rows can be picked by equality."""
    return np.round(x, 13 - int(np.log10(max(np.abs(x).max(initial=0), 1e-9))))
