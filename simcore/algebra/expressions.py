"""Expression trees: building them, differentiating them, and evaluating them in any arithmetic."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

# Within this many mV of a common root, a quotient is replaced by that of the derivatives. Both
# the replacement inside and the rounding outside are then good to about 1e-7.
NEAR_ROOT = 1e-6

Arithmetic = Mapping[str, Callable[..., Any]]


class Expr:
    """A node. Equal trees are one object, so shared terms are found by identity."""

    __slots__ = ("__weakref__", "args", "leaf", "names", "op")
    _interned: WeakValueDictionary[tuple[Any, ...], Expr] = WeakValueDictionary()

    op: str
    args: tuple[Expr, ...]
    leaf: Any
    names: frozenset[str]

    def __new__(cls, op: str, args: tuple[Expr, ...] = (), leaf: Any = None) -> Expr:
        node = super().__new__(cls)
        node.op, node.args, node.leaf = op, args, leaf
        node.names = frozenset([leaf] if op == "name" else ()).union(*(a.names for a in args))
        return cls._interned.setdefault((op, args, leaf), node)

    def __add__(self, other: Expr | float) -> Expr:
        return apply("add", self, other)

    def __sub__(self, other: Expr | float) -> Expr:
        return apply("sub", self, other)

    def __rsub__(self, other: float) -> Expr:
        return apply("sub", other, self)

    def __mul__(self, other: Expr | float) -> Expr:
        return apply("mul", self, other)

    def __truediv__(self, other: Expr | float) -> Expr:
        return apply("div", self, other)

    def __rtruediv__(self, other: float) -> Expr:
        return apply("div", other, self)

    def __neg__(self) -> Expr:
        return self * -1.0

    __radd__, __rmul__ = __add__, __mul__


def constant(value: float) -> Expr:
    return Expr("constant", leaf=float(value) + 0.0)


def name(text: str) -> Expr:
    return Expr("name", leaf=text)


ZERO, ONE = constant(0), constant(1)


def _limit(top: Any, bottom: Any, top_slope: Any, bottom_slope: Any) -> Any:
    near = (abs(bottom) <= NEAR_ROOT * abs(bottom_slope)) & (
        abs(top) <= 2 * NEAR_ROOT * abs(top_slope)
    )
    return np.where(near, top_slope, top) / np.where(near, bottom_slope, bottom)


NUMPY: Arithmetic = {
    "constant": np.float64,
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": np.divide,
    "square": np.square,
    "exp": lambda x: np.exp(np.minimum(x, 708.0)),  # saturates, as the kernels' does
    **{op: getattr(np, op) for op in ("log", "sqrt", "abs", "sin", "cos")},
    "min": np.minimum,
    "max": np.maximum,
    "less": lambda a, b: np.less(a, b) * 1.0,
    "where": lambda test, a, b: np.where(test != 0, a, b),
    "limit": _limit,
}


def apply(op: str, *operands: Expr | float) -> Expr:
    """A node, simplified just enough that constant factors come first and zeros vanish."""
    args = tuple(x if isinstance(x, Expr) else constant(x) for x in operands)
    if all(x.op == "constant" for x in args):
        with np.errstate(all="ignore"):
            return constant(NUMPY[op](*(np.float64(x.leaf) for x in args)))
    a, b = args[0], args[-1]
    if op in ("add", "sub") and b is ZERO:
        return a
    if op in ("add", "sub") and a is ZERO:
        return b if op == "add" else -b
    if op == "sub" and a is b:
        return ZERO
    if op == "div" and b.op == "constant" and b is not ZERO:
        return a * (1 / b.leaf)
    if op == "div" and a is ZERO:
        return ZERO
    if op == "where" and (a.op == "constant" or args[1] is b):
        return b if a is ZERO else args[1]
    if op == "mul":
        (p, x), (q, y) = split_factor(a), split_factor(b)
        if x is ONE or y is ONE:
            rest = x if y is ONE else y
        elif not 1e-60 < abs(p * q) < 1e60:
            # Drawn out of (x / 250000)^64, the factor would underflow, and the rest overflow.
            return Expr("square", (a,)) if a is b else Expr("mul", (a, b))
        else:
            rest = Expr("square", (x,)) if x is y else Expr("mul", (x, y))
        return ZERO if p * q == 0 else rest if p * q == 1 else Expr("mul", (constant(p * q), rest))
    return Expr(op, args)


def split_factor(expr: Expr) -> tuple[float, Expr]:
    """`expr` as a number times the rest."""
    if expr.op == "constant":
        return expr.leaf, ONE
    if expr.op == "mul" and expr.args[0].op == "constant":
        return expr.args[0].leaf, expr.args[1]
    return 1.0, expr


def as_line(expr: Expr) -> dict[str, float] | None:
    """Each name's coefficient, and under "" the constant, if it is a sum of such terms."""
    factor, rest = split_factor(expr)
    if rest is ONE or rest.op == "name":
        return {"" if rest is ONE else rest.leaf: factor}
    if (
        rest.op not in ("add", "sub")
        or (a := as_line(rest.args[0])) is None
        or (b := as_line(rest.args[1])) is None
    ):
        return None
    sign = 1 if rest.op == "add" else -1
    return {name: factor * (a.get(name, 0.0) + sign * b.get(name, 0.0)) for name in a | b}


def power(base: Expr, exponent: Expr) -> Expr:
    n = exponent.leaf
    if exponent.op == "constant" and abs(n) > 64 and not n % 1:
        size = apply("exp", exponent * apply("log", apply("abs", base)))
        return apply("where", apply("less", base, 0), -size, size) if n % 2 else size
    if exponent.op != "constant" or not abs(n) <= 64 or (n % 1 and n != 0.5):
        return apply("exp", exponent * apply("log", base))
    if n == 0.5:
        return apply("sqrt", base)
    if n <= 0:
        return ONE if n == 0 else 1 / power(base, constant(-n))
    half = power(base, constant(n // 2))
    return half * half * base if n % 2 else half * half


@lru_cache(maxsize=8192)
def derivative(expr: Expr, by: str) -> Expr:
    if by not in expr.names or expr.op == "less":
        return ZERO
    if expr.op == "name":
        return ONE
    a, b = expr.args[0], expr.args[:2][-1]
    da, db = derivative(a, by), derivative(b, by)
    rules: dict[str, Callable[[], Expr]] = {
        "add": lambda: da + db,
        "sub": lambda: da - db,
        "mul": lambda: da * b + a * db,
        "div": lambda: (da - expr * db) / b,
        "limit": lambda: apply("where", b, (da - expr * db) / b, ZERO),
        "square": lambda: 2 * a * da,
        "exp": lambda: expr * da,
        "log": lambda: da / a,
        "sqrt": lambda: 0.5 * da / expr,
        "abs": lambda: apply("where", apply("less", a, 0), -da, da),
        "sin": lambda: apply("cos", a) * da,
        "cos": lambda: -apply("sin", a) * da,
        "min": lambda: apply("where", apply("less", a, b), da, db),
        "max": lambda: apply("where", apply("less", a, b), db, da),
        "where": lambda: apply("where", a, db, derivative(expr.args[2], by)),
    }
    return rules[expr.op]()


def nodes(*roots: Expr) -> list[Expr]:
    """Every distinct node, operands before their users."""
    seen: dict[Expr, None] = {}

    def visit(expr: Expr) -> None:
        if expr not in seen:
            for arg in expr.args:
                visit(arg)
            seen[expr] = None

    for root in roots:
        visit(root)
    return list(seen)


def rewrite(root: Expr, rule: Callable[[Expr], Expr]) -> Expr:
    """Apply `rule` to every node, from the leaves up."""
    new: dict[Expr, Expr] = {}
    for expr in nodes(root):
        new[expr] = rule(apply(expr.op, *(new[a] for a in expr.args)) if expr.args else expr)
    return new[root]


def fingerprint(*roots: Expr) -> list[Any]:
    """Plain data that is equal for equal trees."""
    index = {node: i for i, node in enumerate(nodes(*roots))}
    table = [(node.op, node.leaf, [index[arg] for arg in node.args]) for node in index]
    return [table, [index[root] for root in roots]]


def is_positive(expr: Expr) -> bool:
    """Whether its form alone shows that it is never negative."""
    if expr.op in ("add", "mul", "div"):
        return all(map(is_positive, expr.args))
    return expr.op in ("exp", "square", "abs") or (expr.op == "constant" and expr.leaf >= 0)


def is_linear(expr: Expr, in_: str) -> bool:
    switches = (node for node in nodes(expr) if node.op == "less")
    return in_ not in derivative(expr, in_).names and all(in_ not in s.names for s in switches)


class Evaluator:
    """Evaluates expressions at given values of their names, each shared term once."""

    def __init__(
        self,
        values: Mapping[str, Any],
        arithmetic: Arithmetic = NUMPY,
        instead: Mapping[Expr, Expr] | None = None,
    ) -> None:
        """`instead` gives cheaper trees for some nodes."""
        self.values, self.arithmetic, self.instead = values, arithmetic, instead or {}
        self.known: dict[Expr, Any] = {}

    def __call__(self, expr: Expr) -> Any:
        with np.errstate(all="ignore"):
            return self._value(expr)

    def _value(self, expr: Expr) -> Any:
        expr = self.instead.get(expr, expr)
        if expr.op == "name":
            return self.values[expr.leaf]
        if expr not in self.known:
            operands = [self._value(arg) for arg in expr.args] or [expr.leaf]
            self.known[expr] = self.arithmetic[expr.op](*operands)
        return self.known[expr]


def with_limits(root: Expr, values: Mapping[str, float]) -> Expr:
    """Make every quotient that can be 0/0 at some voltage give its limit there."""

    def at(v: Any) -> Evaluator:
        return Evaluator({**values, "v": v})

    def guard(expr: Expr) -> Expr:
        if expr.op == "mul":
            # x * (1 / d) is the quotient x / d.
            for x, y in (expr.args, expr.args[::-1]):
                if y.op == "div" and have_a_root(x * y.args[0], y.args[1]):
                    return guard(Expr("div", (x * y.args[0], y.args[1])))
        if expr.op != "div" or not have_a_root(*expr.args):
            return expr
        return Expr("limit", (*expr.args, *(derivative(arg, "v") for arg in expr.args)))

    def have_a_root(top: Expr, bottom: Expr) -> bool:
        """In common, so that the quotient has a limit there and not a pole."""
        if "v" not in top.names or "v" not in bottom.names:
            return False
        roots, quotient = _roots(lambda v: at(v)(bottom)), Expr("div", (top, bottom))
        near, far = (abs(at(roots + np.array([[-gap], [gap]]))(quotient)) for gap in (1e-4, 1e-2))
        return bool(np.any(near.max(axis=0) <= np.minimum(2 * far.max(axis=0), 1e100)))

    return rewrite(root, guard)


def _roots(function: Callable[[Any], Any]) -> Any:
    """Where a function of the voltage changes its sign, within 400 mV of zero."""
    v = np.linspace(-400, 400, 801)[None, :]
    for _ in range(2):
        signs = np.sign(np.nan_to_num(function(v), nan=1.0))
        row, before = np.nonzero(signs[:, 1:] != signs[:, :-1])
        v = np.linspace(v[row, before], v[row, before + 1], 1001, axis=1)[:16]
    return v[:, 500]
