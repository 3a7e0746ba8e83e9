"""Elementary functions as branch-free polynomials. numba's own are scalar library calls."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from simcore.lanes.values import Real, Value, maximum, minimum, where

_ROUNDER = 1.5 * 2**52  # adding it leaves the nearest integer in the low bits
_LN2_HIGH = float.fromhex("0x1.62e42feep-1")
_LN2_LOW = 1.9082149292705877e-10


def polynomial(x: Value, coefficients: Sequence[Real]) -> Value:
    """Lowest power first, by Estrin's scheme: its chain of dependent steps is short."""
    terms: list[Any] = list(coefficients)
    while len(terms) > 1:
        odd = terms[-1:] if len(terms) % 2 else []
        terms = [a + x * b for a, b in zip(terms[::2], terms[1::2], strict=False)] + odd
        x = x * x
    return x.program.constant(terms[0], x.kind)


def exp(x: Value) -> Value:
    """Within 3 ulp. The argument saturates at +-708, so the result is finite and not zero."""
    x = minimum(708.0, maximum(-708.0, x))
    shifted = x * (1 / math.log(2)) + _ROUNDER
    n = shifted - _ROUNDER
    r = x - n * _LN2_HIGH - n * _LN2_LOW
    scale = ((shifted.view("u64") + 1023) << 52).view("f64")
    return (1.0 + r * polynomial(r, [1 / math.factorial(i) for i in range(1, 14)])) * scale


def log_of_normal(x: Value) -> Value:
    """The logarithm of a positive, finite number that is not subnormal."""
    # x = 2^n m with m between sqrt(1/2) and sqrt(2); log m = 2 artanh((m - 1) / (m + 1)).
    if x.kind == "f64":
        bits = x.view("u64") + (0x3FF0000000000000 - 0x3FE6A09E667F3BCD)
        n = ((bits >> 52) | 0x4330000000000000).view("f64") - (2.0**52 + 1023)
        m, terms = ((bits & (2**52 - 1)) + 0x3FE6A09E667F3BCD).view("f64"), 10
    else:
        bits = x.view("u32") + (0x3F800000 - 0x3F3504F3)
        n = ((bits >> 23) - 127).to("f32")
        m, terms = ((bits & (2**23 - 1)) + 0x3F3504F3).view("f32"), 4
    s = (m - 1.0) / (m + 1.0)
    return n * math.log(2) + s * polynomial(s * s, [2 / (2 * i + 1) for i in range(terms)])


def log(x: Value) -> Value:
    return where(x > 0.0, log_of_normal(x), where(x.equals(0.0), -math.inf, math.nan))


def sine_of_turns(turns: Value) -> Value:
    """sin(2 pi turns)."""
    u = turns - (turns + 0.5).floor()
    x = maximum(minimum(u, 0.5 - u), -0.5 - u) * (2 * math.pi)
    return x * polynomial(x * x, [(-1) ** i / math.factorial(2 * i + 1) for i in range(11)])
