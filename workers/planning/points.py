"""The first step of a plan: every point is resolved once, and what later steps need is noted."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import starmap
from typing import Any

import numpy as np
import pyarrow as pa

from simcore.assembly.choice import reported
from simcore.assembly.cost import seconds_with_sides
from simcore.assembly.measures import observed_columns, observed_measures
from simcore.assembly.sensitivity import sides_of
from simcore.observables import Observable, observables_of
from simcore.points.point import Point, digest
from workers.grid.columns import as_column, swept_value
from workers.grid.grid import changes_as_text
from workers.searches import search_at
from workers.spec.spec import Spec
from workers.storage.plan_files import PlannedPoint
from workers.storage.rows import Rows


def plan_points(spec: Spec) -> tuple[Rows[PlannedPoint], pa.Table]:
    """With the table of their swept settings."""
    values: dict[str, list[Any]] = {path: [] for path in spec.paths}

    def each() -> Iterator[PlannedPoint]:
        for point in map(spec.point, range(spec.size)):
            for path, column in values.items():
                column.append(swept_value(point, path))
            yield planned(point)

    points = Rows.of(PlannedPoint, each())
    swept = pa.table(
        {"point": np.arange(spec.size), **{k: as_column(x) for k, x in values.items()}}
    )
    fixed: dict[int, dict[str, Any]] = {}
    for analysis in spec.analyses:
        for index, changes in analysis.fixed_settings(spec, swept):
            fixed.setdefault(index, {}).update(changes)

    def revised(index: int, row: PlannedPoint) -> PlannedPoint:
        changes = changes_as_text(fixed.get(index, {}))
        return planned(spec.point(index, changes), changes) if changes else row

    return Rows.of(PlannedPoint, starmap(revised, enumerate(points))) if fixed else points, swept


def planned(point: Point, changes: str = "") -> PlannedPoint:
    chosen = reported(point)
    return PlannedPoint(
        changes,
        _identity(point),
        trials_to_run(point),
        seconds_with_sides(point),
        searching=bool(search_at(point)),
        chosen_method=chosen.get("chosen_method", ""),
        chosen_dt=chosen.get("chosen_dt", math.nan),
        channels=[channel.name for channel in point.cell.channels],
        variables=list(point.variables),
        recorded=list(point.recorded),
        measures=list(observed_measures(point)),
        trial_columns=observed_columns(point),
    )


def trials_to_run(point: Point) -> int:
    """Solving a point counts as one."""
    return point.settings.trials if point.sampled else 1


def _identity(point: Point) -> str:
    """Of everything that decides what a trial leaves in a chunk."""
    s, recorded = point.settings, observables_of(point, Observable)
    identity = [
        point.stream,
        point.dynamics,
        s.duration,
        s.burn_in,
        s.record.every,
        point.variables,
    ]
    identity.append(point.cell.model.spike and point.cell.model.spike.plain())
    identity.append([point.parameters, point.cell.model.definitions])  # what those may read
    identity.append({each.name: each.identity(point) for each in recorded})
    # By their dynamics, since a path such as stimulus.0.rate depends on the order of a list.
    return digest(identity + [[side.stream, side.dynamics] for side in sides_of(point)])
