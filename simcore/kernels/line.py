"""The cell over one fixed step."""

from __future__ import annotations

from collections.abc import Sequence

from simcore.algebra.expressions import Expr
from simcore.kernels.membrane import Instant
from simcore.kernels.path import Path
from simcore.lanes import Value


class Line(Path):
    """The voltage and the variables move along lines, and the channels are held."""

    def __init__(
        self,
        start: Instant,
        h: Value,
        slope: Value,
        drifts: Sequence[Value],
        counted: Value | None = None,
    ) -> None:
        super().__init__(start, h)
        self._slope, self.drifts, self.counted = slope, drifts, counted

    def is_plain(self, formula: Expr) -> bool:
        return True  # to within the error of the step itself

    def variables(self, s: Value) -> Sequence[Value]:
        pairs = zip(self.start.variables, self.drifts, strict=False)
        return [x + drift * s for x, drift in pairs] or self.start.variables

    def voltage(self, s: Value) -> Value:
        return self.start.v + self._slope * s

    def slope(self, s: Value) -> Value:
        return self._slope

    def integrals(self, s: Value, origin: Value) -> list[Value]:
        rise = self._slope * s
        middle = self.start.v - origin + rise * 0.5
        squares = middle * middle + rise * rise * (1 / 12)
        return [s * x for x in (middle, squares, *self.first_opens)]
