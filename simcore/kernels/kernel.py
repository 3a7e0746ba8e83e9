"""A program that runs trials: its rows, what each starts from, and which are its results."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from simcore.arrays import Array
from simcore.kernels import layout
from simcore.lanes import Program, Real, Row, Value, maximum
from simcore.lanes.random import Random
from simcore.points.point import Point

StartValue = float | Callable[[Point], float]


class Evidence(NamedTuple):
    """A number that trials note for the checks. Checks ask by this object, and never by a name."""

    kind: Literal["peak", "sum"]
    """Whether the largest is kept, or the sum: within a trial, and again over trials."""
    name: str

    @property
    def key(self) -> str:
        return f"{self.kind}.{self.name}"


class Draw(NamedTuple):
    """Rows of expected counts, which the driver replaces by a multinomial draw."""

    counts: Sequence[Row]
    label: int
    """Which of the trial's random words it uses."""
    wanted: Callable[[Point], bool]


class Kernel(Program):
    """Each row is declared once, by the object that owns it. Others must ask that object."""

    def __init__(self) -> None:
        super().__init__()
        # In the order of `layout`.
        self.status, self.job, self.next_sample = map(self.given, ("status", "job", "next_sample"))
        self.random = Random(self)
        self._starts: list[tuple[int | slice, StartValue]] = []
        self.results: dict[str, Row] = {"status": self.status}
        self.evidence: dict[Evidence, Row] = {}
        self.draws: list[Draw] = []
        self.tables: list[tuple[Row, Callable[[Point], Array]]] = []

    def row(self, name: str, start: StartValue) -> Row:
        """Declare a row, and its value as a trial starts: a number, or a function of the point."""
        self._starts.append((len(self.rows), start))
        return self.given(name)

    def rows_of(self, name: str, starts: Callable[[Point], Any], count: int) -> list[Row]:
        """Declare one for each of the `count` numbers that `starts` gives."""
        self._starts.append((slice(len(self.rows), len(self.rows) + count), starts))
        return [self.given(f"{name}{i}") for i in range(count)]

    def result(self, name: str, start: StartValue = 0.0) -> Row:
        """Declare a row whose last value is kept. A trial fails if that is not finite."""
        self.results[name] = self.row(name, start)
        return self.results[name]

    def table(self, name: str, array: Callable[[Point], Array]) -> Row:
        """Declare a row that starts at the place where `lookup` finds the point's array, flat."""
        self.tables.append((self.given(name), array))
        return self.tables[-1][0]

    def first_rows(self, point: Point) -> Array:
        """As a trial of this point starts. The driver's rows and the tables' are left at 0."""
        rows = np.zeros(len(self.rows))
        for place, start in self._starts:
            rows[place] = start(point) if callable(start) else start
        return rows

    def note(self, evidence: Evidence, value: Real) -> None:
        if evidence not in self.evidence:
            self.evidence[evidence] = self.row(evidence.key, 0.0)
        row = self.evidence[evidence]
        row.set(maximum(value, row) if evidence.kind == "peak" else row + value)

    def fail(self, mask: Value, status: Real) -> None:
        with self.when(mask):
            self.status.set(maximum(self.status, status))

    def log(self, *fields: Real) -> None:
        """Add an entry for the trials that the enclosing blocks select."""
        self.append([self.selected(self.job, layout.NO_JOB), *fields])
