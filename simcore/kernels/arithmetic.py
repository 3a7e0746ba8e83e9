"""A model's expressions, evaluated in lanes."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

from simcore.algebra.expressions import NEAR_ROOT, Arithmetic
from simcore.lanes import Real, Value, exp, log, maximum, minimum, sine_of_turns, sqrt, where
from simcore.lanes.functions import economised, polynomial

_SMALL = 0.3
_PHI3 = economised(
    [(-1) ** i / math.factorial(i + 3) for i in range(20)], -_SMALL, _SMALL, degree=7
)


def _limit(top: Value, bottom: Value, top_slope: Any, bottom_slope: Any) -> Value:
    near = abs(bottom) <= NEAR_ROOT * abs(bottom_slope)
    return where(near, top_slope, top) / where(near, bottom_slope, bottom)


def _keeping_nan(extreme: Callable[..., Value]) -> Callable[[Real, Real], Value]:
    """max(sqrt(-1), 0) must fail its trial, and not pass for 0."""

    def operation(a: Real, b: Real) -> Value:
        if not isinstance(a, Value):
            return b * a if math.isnan(a) else extreme(a, b)  # type: ignore[return-value]
        return where(a.equals(a), extreme(a, b), a) if isinstance(b, Value) else operation(b, a)

    return operation


LANES: Arithmetic = {
    "constant": float,
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "square": lambda x: x * x,
    "exp": exp,
    "exp_within": exp,
    "log": log,
    "sqrt": sqrt,
    "abs": abs,
    "sin": lambda x: sine_of_turns(x * (0.5 / math.pi)),
    "cos": lambda x: sine_of_turns(x * (0.5 / math.pi) + 0.25),
    "min": _keeping_nan(minimum),
    "max": _keeping_nan(maximum),
    "less": lambda a, b: where(a < b, 1.0, 0.0),
    "where": lambda test, a, b: where(test.equals(0.0), b, a),
    "limit": _limit,
}


def relaxation(z: Value) -> tuple[Value, Value, Value]:
    """phi1 = (1 - exp(-z)) / z, phi2 = (1 - phi1) / z and phi3 = (1/2 - phi2) / z, also at 0."""
    k = z.program
    rows = [k.row(f"phi{i}") for i in (1, 2, 3)]
    phi3 = polynomial(z, _PHI3)
    phi2 = 0.5 - z * phi3
    for row, value in zip(rows, (1.0 - z * phi2, phi2, phi3), strict=True):
        row.set(value)
    with k.when(abs(z) > _SMALL):
        inverse = 1.0 / z
        rows[0].set((1.0 - exp(-z)) * inverse)
        rows[1].set((1.0 - rows[0]) * inverse)
        rows[2].set((0.5 - rows[1]) * inverse)
    return rows[0].get(), rows[1].get(), rows[2].get()
