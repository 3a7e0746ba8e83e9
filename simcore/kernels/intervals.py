"""Bounds on an expression over a box of its inputs, by interval arithmetic in lanes.

An end may be infinite. Where the expression is NaN, the bounds say nothing.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

from simcore.algebra.expressions import NEAR_ROOT, Evaluator, Expr, name
from simcore.kernels.arithmetic import LANES
from simcore.kernels.membrane import Membrane
from simcore.lanes import Value, exp, log, maximum, minimum, sqrt, where

_WIDER = 8.0


class Interval(NamedTuple):
    low: Value
    high: Value
    positive: bool = False
    """Known never to be negative when the kernel is traced, which makes products cheaper."""

    def holds_zero(self) -> Value:
        return (self.low <= 0.0) & (self.high >= 0.0)

    def width(self) -> Value:
        return maximum(self.high - self.low, 0.0)  # 0 also if both ends are the same infinity


class Bounds(Evaluator):
    """Gives an `Interval` for what depends on `box`, and a plain value for the rest."""

    def __init__(
        self, membrane: Membrane, box: Mapping[str, Interval], held: Mapping[str, Any] | None = None
    ) -> None:
        """`held` has the values of what is neither a parameter nor in the box."""
        super().__init__({**(held or membrane.parameters), **box}, LANES, membrane.cell.cheaper)
        self.membrane, self.box = membrane, box

    def interval(self, expr: Expr) -> Interval:
        x = self(expr)
        if isinstance(x, Interval):
            return x
        value = self.membrane.k.constant(x)
        return Interval(value, value, isinstance(x, float) and x > 0)

    def _value(self, expr: Expr) -> Any:
        expr = self.instead.get(expr, expr)
        if expr.op == "name" or expr.names.isdisjoint(self.box):
            return super()._value(expr)
        if expr not in self.known:
            if expr.op == "limit":
                self.known[expr] = self._limit(*expr.args)
            else:
                self.known[expr] = _RULES[expr.op](*map(self.interval, expr.args))
        return self.known[expr]

    @cached_property
    def _around(self) -> Bounds:
        low, high, _ = self.interval(name("v"))
        margin = (high - low) * _WIDER + 1000 * NEAR_ROOT
        return Bounds(
            self.membrane, {**self.box, "v": Interval(low - margin, high + margin)}, self.values
        )

    def has_common_root(self, top: Expr, bottom: Expr) -> Value:
        """Whether the box is at or near the 0/0 of a quotient that has a limit."""
        return self._around.interval(top).holds_zero() & self._around.interval(bottom).holds_zero()

    def _limit(self, top: Expr, bottom: Expr, top_slope: Expr, bottom_slope: Expr) -> Interval:
        """Near a common root, a quotient is that of the derivatives somewhere on the way there."""
        around, below = self._around.interval, self.interval(bottom)
        plain = _divide(self.interval(top), below)
        slopes = _divide(around(top_slope), around(bottom_slope))
        near = self.has_common_root(top, bottom)
        rounded = absolute(below).low <= absolute(around(bottom_slope)).high * (10 * NEAR_ROOT)
        low = where(rounded, slopes.low, maximum(plain.low, slopes.low))
        high = where(rounded, slopes.high, minimum(plain.high, slopes.high))
        return Interval(where(near, low, plain.low), where(near, high, plain.high))


def _multiply(a: Interval, b: Interval) -> Interval:
    if a.low.op.code == "constant" and a.low is a.high and a.low.op.detail:
        ends = b.low * a.low, b.high * a.low
        return Interval(*ends, b.positive) if a.low.op.detail > 0 else Interval(ends[1], ends[0])
    if a.positive and b.positive:
        return _positive(a.low * b.low, a.high * b.high)
    # 0 times infinity is NaN, and is dropped: the other products cover it, unless all are NaN.
    low: Any = math.inf
    high: Any = -math.inf
    for product in (x * y for x in dict.fromkeys(a[:2]) for y in dict.fromkeys(b[:2])):
        low, high = minimum(product, low), maximum(product, high)
    return Interval(where(low > high, 0.0, low), where(low > high, 0.0, high))


def _divide(a: Interval, b: Interval) -> Interval:
    if a.positive and b.positive:
        return _positive(a.low / b.high, a.high / b.low)
    low, high = 1.0 / b.high, 1.0 / b.low
    if not b.positive:
        # A denominator that rises from zero keeps its sign, as in K / c from c = 0.
        pole = (low > high) | ((b.low < 0.0) & (b.high >= 0.0))
        low, high = where(pole, -math.inf, low), where(pole, math.inf, high)
    return _multiply(a, Interval(low, high))


def _positive(low: Value, high: Value) -> Interval:
    """0 times infinity, or 0 / 0, counts as 0."""
    return Interval(maximum(low, 0.0), maximum(high, 0.0), True)


def absolute(a: Interval) -> Interval:
    if a.positive:
        return a
    return Interval(maximum(a.low, -a.high, 0.0), maximum(-a.low, a.high, 0.0), True)


def _square(a: Interval) -> Interval:
    low, high, _ = absolute(a)
    return Interval(low * low, high * high, True)


def _wave(op: str) -> Callable[[Interval], Interval]:
    def rule(a: Interval) -> Interval:
        middle, reach = LANES[op]((a.low + a.high) * 0.5), (a.high - a.low) * 0.5
        return Interval(maximum(middle - reach, -1.0), minimum(middle + reach, 1.0))

    return rule


def truth(test: Interval) -> tuple[Value, Value]:
    """Where a test holds throughout the box, and where it fails throughout."""
    return ~test.holds_zero(), test.low.equals(0.0) & test.high.equals(0.0)


def _where(test: Interval, a: Interval, b: Interval) -> Interval:
    true, false = truth(test)
    return Interval(
        where(true, a.low, where(false, b.low, minimum(a.low, b.low))),
        where(true, a.high, where(false, b.high, maximum(a.high, b.high))),
        a.positive and b.positive,
    )


_RULES: dict[str, Callable[..., Interval]] = {
    "add": lambda a, b: Interval(a.low + b.low, a.high + b.high, a.positive and b.positive),
    "sub": lambda a, b: Interval(a.low - b.high, a.high - b.low),
    "mul": _multiply,
    "div": _divide,
    "square": _square,
    "abs": absolute,
    "exp": lambda a: Interval(exp(a.low), exp(a.high), True),
    "exp_within": lambda a, reach: Interval(exp(a.low, reach.low), exp(a.high, reach.low), True),
    "log": lambda a: Interval(log(maximum(a.low, 0.0)), log(maximum(a.high, 0.0))),
    "sqrt": lambda a: Interval(sqrt(maximum(a.low, 0.0)), sqrt(maximum(a.high, 0.0)), a.positive),
    "sin": _wave("sin"),
    "cos": _wave("cos"),
    "min": lambda a, b: Interval(minimum(a.low, b.low), minimum(a.high, b.high)),
    "max": lambda a, b: Interval(maximum(a.low, b.low), maximum(a.high, b.high)),
    "less": lambda a, b: Interval(LANES["less"](a.high, b.low), LANES["less"](a.low, b.high)),
    "where": _where,
}
