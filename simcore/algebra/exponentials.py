"""One exponential where a model has several: exp(-v / 10) is exp(-v / 80) to the eighth."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable

from simcore.algebra.expressions import (
    Expr,
    apply,
    as_line,
    constant,
    name,
    nodes,
    power,
    split_factor,
)

# A higher power would multiply the root's rounding error further, and make it saturate sooner.
_HIGHEST_POWER = 8
_STEEPEST = 0.6  # per mV: an exponent with a gentler slope cannot saturate within 1000 mV
_LARGEST_EXPONENT = 600.0
_LARGEST_OFFSET = 100.0


def shared_exponentials(roots: Iterable[Expr], unbounded: Collection[str] = ()) -> dict[Expr, Expr]:
    """For each exponential that can be had from another, the cheaper tree.

    A shared one saturates early, so those that read an `unbounded` name are left alone.
    """
    families: dict[tuple[Expr, float], list[tuple[Expr, int, float]]] = {}
    found = (
        node for node in nodes(*roots) if node.op == "exp" and node.names.isdisjoint(unbounded)
    )
    terms = [(node, *_split(node.args[0])) for node in found]
    terms = [term for term in terms if math.isfinite(term[1])]
    for node, slope, rest, offset in sorted(terms, key=lambda term: abs(term[1])):
        kin = (base for other, base in families if other is rest and _multiple(slope, base))
        base = next(kin, slope)
        families.setdefault((rest, base), []).append((node, round(slope / base), offset))
    cheaper = {}
    for (rest, base), members in families.items():
        if len(members) > 1:
            reach = _LARGEST_EXPONENT / max(abs(n) for _, n, _ in members)
            root = apply("exp_within", rest * base, reach)
            for node, n, offset in members:
                cheaper[node] = power(root if n > 0 else 1 / root, constant(abs(n))) * math.exp(
                    offset
                )
    return cheaper


def _split(exponent: Expr) -> tuple[float, Expr, float]:
    """As slope * rest + offset."""
    line = as_line(exponent) or {}
    if (
        0 < abs(line.get("v", 0.0)) < _STEEPEST
        and line.keys() <= {"v", ""}
        and abs(line.get("", 0.0)) < _LARGEST_OFFSET
    ):
        return line["v"], name("v"), line.get("", 0.0)
    return *split_factor(exponent), 0.0


def _multiple(slope: float, base: float) -> bool:
    ratio = abs(slope / base)
    return ratio < _HIGHEST_POWER + 0.5 and abs(ratio - round(ratio)) < 1e-15 * ratio
