"""The registry of analyses. Each module here declares its own in `ANALYSIS`."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import TYPE_CHECKING, Any

from simcore.documents.fields import Section
from simcore.documents.registry import by_their_kind, declared
from simcore.errors import refuse, suggest

if TYPE_CHECKING:
    import pyarrow as pa

    from simcore.points.point import Point
    from workers.grid.grid import Grid
    from workers.tables.report import Report


class Analysis(Section):
    """Adds a table named after its `kind`."""

    kind: str

    def units(self) -> dict[str, str]:
        """By a pattern of column names: a unit, or the swept setting whose unit it is."""
        return {}

    def recording(self, settings: dict[str, Any]) -> dict[str, Any]:
        """A point's settings, as written, with the recording that this needs switched on."""
        return settings

    def check(self, grid: Grid) -> None:
        """Raise `SettingError` for a sweep that this cannot analyse."""

    def check_point(self, point: Point) -> None:
        """Likewise for one point."""

    def fixed_settings(self, grid: Grid, swept: pa.Table) -> Iterator[tuple[int, dict[str, Any]]]:
        """Settings by dotted path that some points must have, and that depend on other points."""
        return iter(())

    def tables(self, report: Report) -> dict[str, pa.Table]:
        raise NotImplementedError


def require_axis(grid: Grid, key: str, path: str) -> None:
    if path not in grid.paths:
        advice = suggest(path, grid.paths) if grid.paths else "add it under sweep"
        raise refuse(key, f"must be a swept setting; {advice}", path)


def require_spikes(point: Point, kind: str) -> None:
    if not point.structure.spikes:
        raise refuse("", f"{kind} needs spikes: a model with `spike`, and no clamp")


@cache
def analyses() -> dict[str, type[Analysis]]:
    return by_their_kind(declared(__name__, "ANALYSIS"))
