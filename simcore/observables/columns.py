"""One point's traces, moments and histogram, under the column names of the tables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from simcore.arrays import Array, Columns
from simcore.points.point import Point
from simcore.statistics.histograms import Histogram


def by_channel(point: Point, arrays: Mapping[str, Any]) -> Columns:
    """`open.<channel><suffix>`, from an array of [row, channel type] for each suffix."""
    return {
        f"open.{channel.name}{suffix}": array[:, c]
        for c, channel in enumerate(point.cell.channels)
        for suffix, array in arrays.items()
    }


def moment_columns(point: Point, mean: Array, variance: Array) -> Columns:
    times = tidy(np.arange(point.first_measured, point.samples) * point.every)
    return {"time": times, **by_channel(point, {".mean": mean, ".variance": variance})}


def histogram_columns(point: Point, h: Histogram) -> Columns:
    counts, width = h.counts, h.edges[1] - h.edges[0]
    samples = point.settings.trials * (point.samples - point.first_measured - 1)
    return {
        "v": np.where(h.outside, np.nan, tidy(h.edges[0] + (h.keys[:, 0] + 0.5) * width)),
        **by_channel(point, {"": h.keys[:, 1:]}),
        "count": np.rint(counts if h.sampled else counts * samples).astype(np.int64),
        "probability": counts / counts.sum(),
        "v_width": np.full(len(counts), width),
    }


def tidy(x: Array) -> Array:
    """3 * 0.1 reads 0.3, so that rows can be picked by equality."""
    return np.round(x, 13 - int(np.log10(max(np.abs(x).max(initial=0), 1e-9))))
