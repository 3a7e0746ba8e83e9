"""An `if` that sets a state back to a value whenever it passes that."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial, reduce
from typing import NamedTuple

from simcore.algebra.expressions import Expr, constant
from simcore.importers.nmodl.formulas import bare, build, value_of

_NONE = {"low": constant(-1e50), "high": constant(1e50)}


class Bound(NamedTuple):
    side: str
    """`low` or `high`."""
    value: Expr


def bound_of(test: Expr, value: Expr, state: Expr, outer: Sequence[Expr]) -> Bound | None:
    """If `test` says that the state has passed the value. It holds where all of `outer` do."""
    if not (bound := _compared(test, state)) or bound.value is not bare(value):
        return None
    for guard in outer:
        if not _follows(guard, bound, state):
            value = build("where", guard, value, _NONE[bound.side])
    return Bound(bound.side, value)


def tightest(bounds: Iterable[Bound]) -> dict[str, Expr]:
    """By side."""
    sides: dict[str, list[Expr]] = {}
    for side, value in bounds:
        sides.setdefault(side, []).append(value)
    return {k: reduce(partial(build, "max" if k == "low" else "min"), x) for k, x in sides.items()}


def _compared(test: Expr, state: Expr) -> Bound | None:
    sides = [bare(x) for x in test.args]
    if test.op[0] not in "<>" or bare(state) not in sides:
        return None
    first = sides[0] is bare(state)
    return Bound("low" if (test.op[0] == "<") == first else "high", sides[first])


def _follows(guard: Expr, bound: Bound, state: Expr) -> bool:
    """As `x >= 0` does from `x > 1`, in the `else` of the other bound."""
    if not (other := _compared(guard, state)) or other.side != bound.side:
        return False
    return not value_of(build(">" if bound.side == "low" else "<", bound.value, other.value))
