"""How much of an expression a step may have jumped over.

A solver looks at its equations only at a few times in a step, so a short input between them leaves
no trace in its error estimate. Interval bounds over the whole step do see it. An operation is
*rough* over a step if it switches there, or bends too sharply for those few looks: an exponential
whose argument moves by more than 2, say. What a rough operation can add to the whole expression is
*unresolved*. A smooth expression has no unresolved part, however wide its bounds are.
"""

from __future__ import annotations

import operator
from collections.abc import Iterable
from functools import lru_cache, reduce

from simcore.algebra.expressions import Expr
from simcore.kernels.intervals import Bounds, Interval, absolute, truth
from simcore.lanes import Real, Value, maximum, minimum, total, where

_WIDEST_ARGUMENT = 2.0  # of exp, sin and cos
_WIDEST_RATIO = 4.0  # of the ends of a denominator, or of the argument of log or sqrt
_HIGHEST_DEGREE = 6  # of a power that the few looks pin down


class Roughness:
    """Of these expressions, over the box of `bounds`."""

    def __init__(self, bounds: Bounds, roots: Iterable[Expr]) -> None:
        self.bounds = bounds
        self._rough: dict[Expr, Value | None] = {}
        self._unresolved: dict[Expr, Real] = {}
        for root in roots:
            self._visit(root)

    def rough(self, *ops: str) -> Value | None:
        """Where any operation, or any of `ops`, is rough. None if none can be."""
        masks = [
            mask
            for node, mask in self._rough.items()
            if mask is not None and (not ops or node.op in ops)
        ]
        return reduce(operator.or_, masks) if masks else None

    def unresolved(self, expr: Expr) -> Real:
        """In the expression's own unit. It is 0 wherever nothing is rough."""
        expr = self.bounds.instead.get(expr, expr)
        if expr not in self._rough:
            return 0.0
        if expr not in self._unresolved:
            part, rough = self._inherited(expr), self._rough[expr]
            if isinstance(part, Value) or rough is not None:
                width = self.bounds.interval(expr).width()
                part = minimum(part, width) if isinstance(part, Value) else part
                part = part if rough is None else where(rough, self._own(expr, part, width), part)
            self._unresolved[expr] = part
        return self._unresolved[expr]

    def _visit(self, expr: Expr) -> None:
        """Bounds are worked out here, so that `unresolved` may be traced inside a branch."""
        expr = self.bounds.instead.get(expr, expr)
        if expr.args and self._moves(expr) and expr not in self._rough:
            self.bounds.interval(expr)
            for arg in expr.args[: 2 if expr.op == "limit" else None]:
                self._visit(arg)
            self._rough[expr] = self._is_rough(expr)

    def _moves(self, expr: Expr) -> bool:
        return not expr.names.isdisjoint(self.bounds.box)

    def _operands(self, expr: Expr) -> tuple[Interval, Interval]:
        return self.bounds.interval(expr.args[0]), self.bounds.interval(expr.args[:2][-1])

    def _is_rough(self, expr: Expr) -> Value | None:
        a, b = self._operands(expr)
        match expr.op:
            case "exp" | "exp_within" | "sin" | "cos":
                return a.width() > _WIDEST_ARGUMENT
            case "log" | "sqrt":
                return _spans(a)
            case "square" if _degree(expr) > _HIGHEST_DEGREE:
                return _spans(self.bounds.interval(expr))
            case "div" if self._moves(expr.args[1]):
                return _spans(b)
            case "limit":
                return _spans(b) & ~self.bounds.has_common_root(*expr.args[:2])
            case "abs":
                return (a.low < 0.0) & (a.high > 0.0)
            case "min" | "max":
                return (a.low < b.high) & (b.low < a.high)
            case "less":
                return (a.low < b.high) & (b.low <= a.high)
        return None

    def _own(self, expr: Expr, inherited: Real, width: Value) -> Value:
        """Where the operation is rough. A kink hides only as much as its two sides overlap."""
        a, b = self._operands(expr)
        if expr.op in ("min", "max"):
            return minimum(minimum(a.high - b.low, b.high - a.low) + inherited, width)
        return width

    def _inherited(self, expr: Expr) -> Real:
        """What the operands' unresolved parts become, by the steepest slope of the operation."""
        parts = [self.unresolved(arg) for arg in expr.args[: 2 if expr.op == "limit" else None]]
        if not any(isinstance(part, Value) for part in parts):
            return 0.0
        if expr.op == "where":
            true, false = truth(self.bounds.interval(expr.args[0]))
            width = self.bounds.interval(expr).width()
            return where(true, parts[1], where(false, parts[2], width))
        a, b = map(absolute, self._operands(expr))
        size = absolute(self.bounds.interval(expr))
        slopes: dict[str, tuple[Real, ...]] = {
            "mul": (b.high, a.high),
            "div": (1.0 / b.low, size.high / b.low),
            "limit": (1.0 / b.low, size.high / b.low),
            "square": (a.high * 2.0,),
            "exp": (size.high,),
            "exp_within": (size.high, 0.0),
            "log": (1.0 / a.low,),
            "sqrt": (0.5 / size.low,),
        }
        pairs = zip(parts, slopes.get(expr.op, (1.0, 1.0)), strict=False)
        # Nothing times an infinite slope is nothing.
        return total(maximum(part * slope, 0.0) for part, slope in pairs if isinstance(part, Value))


def _spans(x: Interval) -> Value:
    low, high, _ = absolute(x)
    return high > low * _WIDEST_RATIO


@lru_cache(maxsize=1024)
def _degree(expr: Expr) -> int:
    """As a polynomial. An exponential is judged by its argument, and counts for nothing here."""
    degrees = list(map(_degree, expr.args))
    if expr.op in ("mul", "square"):
        return degrees[0] + degrees[-1]
    return 0 if expr.op in ("constant", "exp", "exp_within") else max([1, *degrees])
