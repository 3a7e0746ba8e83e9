"""The value of a tree: on numpy arrays, in lanes, or as bounds over a box of its inputs."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from simcore.algebra.expressions import Expr, name
from simcore.algebra.operation import OPERATIONS
from simcore.algebra.operations import NEAR_ROOT
from simcore.lanes.intervals import Interval

_WIDER = 8.0


class Evaluator:
    """Evaluates expressions with numpy at given values of their names, each shared term once."""

    constant: Callable[[float], Any] = np.float64

    def __init__(
        self, values: Mapping[str, Any], instead: Mapping[Expr, Expr] | None = None
    ) -> None:
        """`instead` gives cheaper trees for some nodes."""
        self.values, self.instead = values, instead or {}
        self.known: dict[Expr, Any] = {}

    def __call__(self, expr: Expr) -> Any:
        if expr in self.known:
            return self.known[expr]
        with np.errstate(all="ignore"):
            return self.value(expr)

    def value(self, expr: Expr) -> Any:
        expr = self.instead.get(expr, expr)
        if expr.op == "name":
            return self.values[expr.leaf]
        if expr not in self.known:
            self.known[expr] = self.operate(expr) if expr.args else self.constant(expr.leaf)
        return self.known[expr]

    def operate(self, node: Expr) -> Any:
        return OPERATIONS[node.op].value(*map(self.value, node.args))


class TracedEvaluator(Evaluator):
    """Its values are lane values. A constant expression gives a plain float."""

    constant = float

    def operate(self, node: Expr) -> Any:
        return OPERATIONS[node.op].traced(*map(self.value, node.args))


class Bounds(TracedEvaluator):
    """Gives an `Interval` for what depends on the names in `box`, and a value for the rest."""

    def __init__(
        self,
        box: Mapping[str, Interval],
        held: Mapping[str, Any],
        instead: Mapping[Expr, Expr] | None = None,
    ) -> None:
        super().__init__({**held, **box}, instead)
        self.box, self._tape = box, next(iter(box.values())).low.program

    def interval(self, expr: Expr) -> Interval:
        x = self(expr)
        if isinstance(x, Interval):
            return x
        value = self._tape.constant(x)
        return Interval(value, value, isinstance(x, float) and x > 0)

    def moves(self, expr: Expr) -> bool:
        return not expr.names.isdisjoint(self.box)

    @cached_property
    def widened(self) -> Bounds:
        """Over a far wider range of the voltage."""
        low, high, _ = self.interval(name("v"))
        margin = (high - low) * _WIDER + 1000 * NEAR_ROOT
        box = {**self.box, "v": Interval(low - margin, high + margin)}
        return Bounds(box, self.values, self.instead)

    def operate(self, node: Expr) -> Any:
        if not self.moves(node):
            return super().operate(node)
        return OPERATIONS[node.op].bounds_over(node, self)
