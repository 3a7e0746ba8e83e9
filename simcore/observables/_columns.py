"""Naming and rounding the columns of a table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from simcore.arrays import Array, Columns
from simcore.points.point import Point


def by_channel(point: Point, arrays: Mapping[str, Any]) -> Columns:
    """`open.<channel><suffix>`, from an array of [row, channel type] for each suffix."""
    return {
        f"open.{channel.name}{suffix}": array[:, c]
        for c, channel in enumerate(point.cell.channels)
        for suffix, array in arrays.items()
    }


def by_type(point: Point, rows: Columns, name: str) -> Array:
    """[trial, channel type], from a kernel's result rows `channel<c>.<name>`."""
    found = [rows[f"channel{c}.{name}"] for c in range(len(point.counts))]
    return np.reshape(found, (len(found), len(rows["status"]))).T


def tidy(x: Array) -> Array:
    """3 * 0.1 reads 0.3, so that rows can be picked by equality."""
    return np.round(x, 13 - int(np.log10(max(np.abs(x).max(initial=0), 1e-9))))
