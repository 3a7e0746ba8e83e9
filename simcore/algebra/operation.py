"""What an operation of the algebra must say about itself. `operations` has them all."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Protocol

from simcore.algebra.expressions import FOLDS, Expr
from simcore.lanes import Real, Value, maximum, total
from simcore.lanes.intervals import Interval

OPERATIONS: dict[str, Operation] = {}

Derivative = Callable[[Expr], Expr]


class Box(Protocol):
    """A range for each of some names, such as those that the voltage covers in one step."""

    def interval(self, expr: Expr) -> Interval: ...

    def moves(self, expr: Expr) -> bool: ...

    @property
    def widened(self) -> Box: ...


class Operation:
    """A subclass that has a `name` is the meaning of the nodes with that name."""

    name: ClassVar[str]
    arity: ClassVar[int] = 1
    is_function: ClassVar[bool] = False
    """Whether a formula may call it by its name."""

    value: Callable[..., Any]
    """On numpy arrays."""
    traced: Callable[..., Any]
    """On lane values. An operand may be a plain float, but not all of them are."""
    bounds: Callable[..., Interval]
    """On intervals."""

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            OPERATIONS[cls.name] = operation = cls()
            FOLDS[cls.name] = operation.value

    def derivative(self, node: Expr, d: Derivative) -> Expr:
        """`d` gives that of an operand."""
        raise NotImplementedError

    def is_positive(self, operands: Sequence[bool]) -> bool:
        """Whether it is never negative, given which of its operands are not."""
        return False

    def degree(self, operands: Sequence[int]) -> int:
        """As a polynomial, given the degrees of its operands."""
        return max([1, *operands])

    def operands(self, node: Expr) -> tuple[Expr, ...]:
        """Those that its value follows."""
        return node.args

    def bounds_over(self, node: Expr, box: Box) -> Interval:
        return self.bounds(*map(box.interval, node.args))

    def rough(self, node: Expr, box: Box) -> Value | None:
        """Where it switches in the box, or bends too sharply for a solver. None if never."""
        return None

    def hidden(self, node: Expr, box: Box, inherited: Real) -> Value:
        """Where it is rough: the most of its change that a solver may not have seen."""
        return box.interval(node).width()

    def steepest(self, node: Expr, box: Box) -> tuple[Real, ...]:
        """For each operand, a bound on the size of the slope by it."""
        return (1.0,) * len(node.args)

    def inherited(self, node: Expr, box: Box, hidden: Sequence[Real]) -> Real:
        """What the changes `hidden` in its operands can come to."""
        pairs = zip(hidden, self.steepest(node, box), strict=True)
        # Nothing times an infinite slope is nothing.
        return total(maximum(x * slope, 0.0) for x, slope in pairs if isinstance(x, Value))
