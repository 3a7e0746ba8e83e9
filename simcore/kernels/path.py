"""The course of the cell over one step, between channel updates."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from simcore.algebra.expressions import Expr
from simcore.kernels.membrane import Instant
from simcore.lanes import Program, Real, Row, Value, where


class Path:
    """Offsets `s` are ms from the step's start."""

    counted: Value | None = None
    """The offset at which its counts are the true ones, if they are held around that."""

    def __init__(self, start: Instant, h: Value) -> None:
        self.start, self.h, self.k = start, h, start.membrane.k
        self.first_opens = start.opens

    def voltage(self, s: Value) -> Value:
        raise NotImplementedError

    def slope(self, s: Value) -> Value:
        raise NotImplementedError

    def variables(self, s: Value) -> Sequence[Value]:
        return self.start.variables

    def instant(self, s: Value) -> Instant:
        """The whole cell there. What a path does not move is as it was at the start."""
        return Instant(self.start.membrane, self.start.t + s, self.voltage(s), self.variables(s))

    @property
    def moving(self) -> frozenset[str]:
        """The names whose values may change along it."""
        raise NotImplementedError

    def is_plain(self, formula: Expr) -> bool:
        """Whether its extremes are at the ends of any stretch, and `integral` is right for it."""
        return formula.names.isdisjoint(self.moving)

    def integral(self, formula: Expr, a: Value, b: Value) -> Value:
        """Of a plain formula."""
        return self.instant((a + b) * 0.5)(formula) * (b - a)

    def smooth_reach(self, s: Value) -> Real:
        """How far beyond `s` the cell is much like a polynomial."""
        return math.inf

    def opens(self, s: Value) -> list[Value]:
        return self.first_opens

    def commit(self, s: Value) -> None:
        """Put in place what has moved along the path, other than the voltage."""

    def integrals(self, s: Value, origin: Value) -> list[Value]:
        """Of v - origin, of its square, and of each open count."""
        raise NotImplementedError


def _root_rows(k: Program) -> list[Row]:
    return [k.scratch(f"root.{name}") for name in ("low", "high", "x", "tries")]


def first_root(k: Program, function: Callable[[Value], tuple[Value, Value]], end: Value) -> Value:
    """Where a function that is not negative at `end` reaches zero, given its value and slope.

    Newton's method from 0, kept inside a bracket, to a relative 1e-10.
    """
    low, high, x, tries = k.shared(_root_rows)
    for row in (low, x, tries):
        row.set(0.0)
    high.set(end)
    with k.loop():
        value, slope = function(x.get())
        low.set(where(value < 0.0, x, low))
        high.set(where(value < 0.0, high, x))
        newton = x - value / slope
        trusted = (newton >= low) & (newton <= high) & (tries < 30.0)
        better: Real = where(trusted, newton, (low + high) * 0.5)
        k.proceed((abs(x - better) > better * 1e-10) & (tries < 200.0))
        x.set(better)
        tries.add(1.0)
    return k.constant(better)
