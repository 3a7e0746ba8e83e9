"""What tables are made with: the results, the swept columns, and a place for warnings."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa

from simcore.estimators import NotEstimable
from simcore.estimators.tally import Tally
from workers import columns
from workers.results import Results

_MOST_WARNINGS, _POINTS_NAMED = 100, 6


class Report:
    def __init__(self, results: Results) -> None:
        self.results, self.spec = results, results.job.spec
        self.swept = results.survey.select(self.spec.paths).combine_chunks()
        self._warnings: dict[str, dict[int, None]] = {}

    def warn(self, message: str, points: Iterable[int]) -> None:
        self._warnings.setdefault(message, {}).update(dict.fromkeys(points))

    @property
    def warnings(self) -> list[str]:
        lines = [f"{text} ({_named(list(points))})" for text, points in self._warnings.items()]
        more = len(lines) - _MOST_WARNINGS
        return lines[:_MOST_WARNINGS] + [f"and {more:,} more warnings"] * (more > 0)

    @contextmanager
    def estimating(self, what: str, points: Iterable[int]) -> Iterator[None]:
        """What cannot be estimated stays null, with a warning, and the sweep goes on."""
        try:
            with np.errstate(all="ignore"):
                yield
        except NotEstimable as error:
            self.warn(f"{what}: {error}", points)

    def require_sound(self, index: int) -> None:
        if not self.results.summary(index).sound:
            raise NotEstimable("null, because too many trials failed")

    def tally(self, index: int) -> Tally:
        self.require_sound(index)
        tally = self.results.summary(index).tally
        if not tally:
            raise NotEstimable("null, because the method samples no trials")
        return tally

    def groups(self, over: str) -> list[list[int]]:
        return columns.groups(self.spec, self.swept, over)

    def table(
        self,
        rows: Sequence[Mapping[str, Any]],
        names: Iterable[str],
        *,
        over: str | None = None,
        **types: pa.DataType,
    ) -> pa.Table:
        """From rows that each name a `point`; with `over`, any one of the group they are about."""
        kinds = {"point": pa.int64(), **{name: types.get(name, pa.float64()) for name in names}}
        own = {
            name: pa.array([row.get(name) for row in rows], kind) for name, kind in kinds.items()
        }
        table = self.labelled(own)
        if over is None:
            return table
        kept = [*columns.remaining(self.spec, over), *list(own)[1:]]
        return table.select(list(dict.fromkeys(kept)))

    def labelled(self, own: Mapping[str, Any]) -> pa.Table:
        """The swept settings of each row's `point`, then `own`. What is not finite is null."""
        swept = {path: self.swept[path].take(own["point"]) for path in self.spec.paths}
        return pa.table(swept | {name: _finite(column) for name, column in own.items()})


def _finite(column: Any) -> pa.Array:
    column = pa.array(column)
    if column.type != pa.float64():
        return column
    values = column.to_numpy(zero_copy_only=False)
    return pa.array(values, mask=~np.isfinite(values))


def _named(points: list[int]) -> str:
    if len(points) > _POINTS_NAMED:
        return f"{len(points):,} points, from point {min(points)}"
    return f"point{'s' * (len(points) > 1)} {', '.join(map(str, points))}"
