"""A sweep's tables as figures read them: small ones whole, bulky ones a point at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from simcore.errors import refuse, suggest
from workers.grid.grid import Grid
from workers.storage.table_file import Tables

_MOST_ROWS = 200_000
_FEW_VALUES = 8

Dimension = tuple[str, ...]
"""Columns that move together."""


class Options(NamedTuple):
    measure: str | None = None
    x: str | None = None
    y: str | None = None


class Frame:
    """Columns as arrays, with NaN for a null number."""

    def __init__(self, table: pa.Table) -> None:
        self.table = table

    def __len__(self) -> int:
        return len(self.table)

    def __contains__(self, name: str) -> bool:
        return name in self.table.column_names

    def __getitem__(self, name: str) -> Any:
        return self.table[name].to_numpy()

    def first(self, name: str) -> Any:
        return self.table[name][0].as_py()

    def where(self, mask: Any) -> Frame:
        return Frame(self.table.filter(np.asarray(mask, bool)))

    def numeric(self, name: str) -> bool:
        return self.table[name].type in (pa.float64(), pa.int64())

    def keys(self, columns: Sequence[str]) -> list[tuple[Any, ...]]:
        values = [self.table[name].to_pylist() for name in columns]
        return list(zip(*values, strict=True)) if values else [()] * len(self)

    def distinct(self, columns: Sequence[str]) -> list[tuple[Any, ...]]:
        return list(dict.fromkeys(self.keys(columns)))

    def split(self, columns: Sequence[str], most: int) -> tuple[dict[tuple[Any, ...], Frame], int]:
        """Up to `most` groups, evenly picked, and how many there are in all."""
        rows: dict[tuple[Any, ...], list[int]] = {}
        for i, key in enumerate(self.keys(columns)):
            rows.setdefault(key, []).append(i)
        keys = list(rows)
        picks = np.linspace(0, len(keys) - 1, min(most, len(keys))).round().astype(int)
        return {keys[i]: Frame(self.table.take(rows[keys[i]])) for i in picks}, len(keys)


@dataclass(frozen=True)
class Data:
    tables: Tables
    grid: Grid
    options: Options = Options()  # noqa: RUF009

    @cached_property
    def points(self) -> Frame:
        return self.frame("points")

    @cached_property
    def spec(self) -> dict[str, Any]:
        """As resolved."""
        return self.tables.about("points", "spec")

    @cached_property
    def units(self) -> dict[str, str]:
        found = (self.tables.about(name, "units") for name in self.tables.names)
        return {column: unit for units in found for column, unit in units.items()}

    def label(self, column: str, name: str | None = None) -> str:
        unit = self.units.get(column)
        return (name or column.replace("_", " ")) + (
            f" ({unit})".replace("^2", "\u00b2") if unit else ""
        )

    def columns(self, name: str) -> list[str]:
        return self.tables.schema(name).names

    def rows(self, name: str) -> int:
        return self.tables.open(name).metadata.num_rows

    def frame(self, name: str) -> Frame:
        file = self.tables.open(name)
        groups = range(min(file.num_row_groups, _MOST_ROWS // 100_000))
        return Frame(file.read_row_groups(groups, use_threads=False))

    def parts(self, name: str, point: int, columns: list[str]) -> Iterator[pa.Table]:
        """One point's rows of a bulky table, a row group at a time."""
        file = self.tables.open(name)
        place = file.schema_arrow.names.index("point")
        for group in range(file.num_row_groups):
            seen = file.metadata.row_group(group).column(place).statistics
            if seen and seen.has_min_max and seen.min <= point <= seen.max:
                part = file.read_row_group(group, ["point", *columns], use_threads=False)
                yield part.filter(part["point"].to_numpy() == point)

    def head(self, name: str, point: int, columns: list[str]) -> Frame:
        """As many of one point's first rows as a figure can use."""
        parts = [self.tables.schema(name).empty_table().select(["point", *columns])]
        for part in self.parts(name, point, columns):
            parts.append(part)
            if sum(map(len, parts)) >= _MOST_ROWS:
                break
        return Frame(pa.concat_tables(parts))

    def dimensions(self, frame: Frame) -> list[Dimension]:
        """What tells the rows apart. Sampled settings, different in every row, are left out."""
        found: list[Dimension] = []
        for axis in self.grid.axes:
            paths = tuple(path for path in axis.paths if path in frame)
            few = [(path,) for path in paths if len(frame.distinct([path])) <= _FEW_VALUES]
            found += [paths] if axis.joint else few
        found += [("channel",)] * ("channel" in frame)
        return [dimension for dimension in found if len(frame.distinct(dimension)) > 1]

    def scattered(self, x: str) -> bool:
        """Whether other settings change from one value of `x` to the next, as in a sample."""
        sample = self.grid.outline.sample
        return bool(sample and x in sample.ranges and len(sample.ranges) > 1)

    def chosen(self, option: str, known: Sequence[str], default: str) -> str:
        value = getattr(self.options, option)
        if value is not None and value not in known:
            raise refuse(option, f"this figure has no such column; {suggest(value, known)}", value)
        return value or default

    def axis(self, frame: Frame, option: str = "x", *, besides: Sequence[str] = ()) -> str:
        """The swept setting to plot along: as asked, or the number with the most values."""
        known = [path for path in self.grid.paths if path in frame and path not in besides]

        def merit(path: str) -> tuple[bool, bool, int]:
            values = len(frame.distinct([path]))
            return values > 1, frame.numeric(path), values

        return self.chosen(
            option,
            known,
            max(known, key=merit, default="channel" if "channel" in frame else "point"),
        )

    def measure(self) -> str:
        """The column of `points` to show: as asked, or the likeliest to be of interest."""
        points = self.points
        known = [
            c for c in points.table.column_names if c not in self.grid.paths and points.numeric(c)
        ]
        repeated = np.isfinite(points["isi_mean"]).any()
        likely = ["firing_rate" if repeated else "firing_efficiency"]
        if "clamp" in self.spec or self.grid.sweeps("clamp"):
            likely = [name for name in known if name.startswith("open.")]
        likely = [*(name for name in self.spec.get("measures", ()) if name in known), *likely]
        informative = (name for name in likely if np.nan_to_num(points[name]).any())
        return self.chosen("measure", known, next(informative, "v_mean"))
