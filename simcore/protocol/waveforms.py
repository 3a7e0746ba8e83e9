"""Signals that are piecewise linear in time."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated

from pydantic import AfterValidator, Field

from simcore.documents.fields import Number, Time
from simcore.errors import refuse

Knot = tuple[float, float, float]
"""A time, a level and a slope: from that time on, the signal is level + slope * (t - time)."""


def _in_order(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    for (before, _), (after, _) in pairwise(points):
        if after < before:
            raise refuse("", f"times must not fall, but {after:g} follows {before:g}; sort them")
    return points


Points = Annotated[list[tuple[Time, Number]], Field(min_length=1), AfterValidator(_in_order)]


def polyline(points: Sequence[tuple[float, float]], before: float) -> list[Knot]:
    lines = [(t, x, (y - x) / (u - t)) for (t, x), (u, y) in pairwise(points) if u > t]
    return [(0.0, before, 0.0), *lines, (*points[-1], 0.0)]


def departure(points: Sequence[tuple[float, float]], before: float) -> float | None:
    """When a polyline first leaves the level that it had before."""
    return next((points[max(i - 1, 0)][0] for i, (_, x) in enumerate(points) if x != before), None)
