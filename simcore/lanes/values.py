"""Lane values. Arithmetic on them records operations instead of doing them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, Literal, TypeAlias

Kind = Literal["f64", "f32", "u64", "u32", "mask", "index"]
"""An index is one whole number for all lanes."""
Real: TypeAlias = "Value | float"


@dataclass(eq=False)
class Op:
    code: str
    kind: Kind | None = None
    args: tuple[Op, ...] = ()
    detail: Any = None
    body: list[Op] = field(default_factory=list)


class RowError(LookupError):
    """A kernel's code misuses a row. It is raised as the kernel is traced."""


class Tape:
    """Where operations are recorded. `Program` adds rows and control flow."""

    def __init__(self) -> None:
        self._block: list[Op] = []
        self._mask: Value | None = None
        self._cursor: Value | None = None

    def record(self, op: Op) -> Op:
        self._block.append(op)
        return op

    def constant(self, number: Real, kind: Kind = "f64") -> Value:
        if isinstance(number, Value):
            return number
        detail = float(number) if kind[0] == "f" else int(number)
        return Value(self, Op("constant", kind, detail=detail))

    def compute(self, code: str, kind: Kind, *operands: Real) -> Value:
        like = kind if code == "where" else next(x.kind for x in operands if isinstance(x, Value))
        args = tuple(self.constant(x, like).op for x in operands)
        return Value(self, self.record(Op(code, kind, args)))

    def store(self, row: Row, value: Real) -> None:
        new, row.is_set = self.constant(value, row.kind), True
        if self._mask is not None:
            new = where(self._mask, new, row)
        self.record(Op("store", args=(new.op, *self.cursor_of(row)), detail=row.index))

    def cursor_of(self, row: Row) -> tuple[Op, ...]:
        """Which copy of an indexed row is meant here."""
        if not row.indexed:
            return ()
        if self._cursor is None:
            raise RowError(f"the row {row.name!r} is indexed, and is used outside `at`")
        return (self._cursor.op,)


def _operator(code: str, *, swap: bool = False, test: bool = False) -> Callable[..., Value]:
    def method(self: Value, other: Real) -> Value:
        a, b = (other, self) if swap else (self, other)
        return self.program.compute(code, "mask" if test else self.kind, a, b)

    return method


class Value:
    """One number, word or truth value a lane."""

    __array_ufunc__ = None

    def __init__(self, program: Tape, op: Op) -> None:
        self.program, self._op = program, op

    @property
    def op(self) -> Op:
        return self._op

    @property
    def kind(self) -> Kind:
        assert self._op.kind
        return self._op.kind

    def get(self) -> Value:
        """The value as it is now."""
        return Value(self.program, self.op)

    __truediv__, __rtruediv__ = _operator("/"), _operator("/", swap=True)
    __and__, __or__, __xor__ = _operator("&"), _operator("|"), _operator("^")
    __lshift__, __rshift__ = _operator("<<"), _operator(">>")
    __lt__, __gt__ = _operator("<", test=True), _operator("<", swap=True, test=True)
    __le__, __ge__ = _operator("<=", test=True), _operator("<=", swap=True, test=True)
    equals = _operator("==", test=True)

    def __add__(self, other: Real) -> Value:
        if not isinstance(other, Value) and other == 0:
            return self.get()
        # Products are fused here, by rule, because a compiler's choice may vary with lane width.
        for a, b in ((other, self), (self, other)):
            if factors := _factors(a):
                return self.program.compute("fma", self.kind, *factors, b)
        return self.program.compute("+", self.kind, self, other)

    def __sub__(self, other: Real) -> Value:
        if not isinstance(other, Value):
            return (
                self + -other if self.kind[0] == "f" else self + (-other % 2 ** int(self.kind[1:]))
            )
        if factors := _factors(other):
            return self.program.compute("fma", self.kind, -factors[0], factors[1], self)
        if factors := _factors(self):
            return self.program.compute("fma", self.kind, *factors, -other)
        return self.program.compute("-", self.kind, self, other)

    def __rsub__(self, other: float) -> Value:
        return self.program.constant(other, self.kind) - self if other else -self

    def __mul__(self, other: Real) -> Value:
        if not isinstance(other, Value) and other == 1:
            return self.get()
        return self.program.compute("*", self.kind, self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __pow__(self, n: int) -> Value:
        if n == 1:
            return self.get()
        half = self ** (n // 2)
        return half * half * self if n % 2 else half * half

    def __neg__(self) -> Value:
        return self.program.compute("negative", self.kind, self)

    def __abs__(self) -> Value:
        return self.program.compute("abs", self.kind, self)

    def __invert__(self) -> Value:
        return self.program.compute("not", self.kind, self)

    def __bool__(self) -> bool:
        raise TypeError("lanes have no single truth value; use where() or Program.when()")

    def floor(self) -> Value:
        return self.program.compute("floor", self.kind, self)

    def to(self, kind: Kind) -> Value:
        """Convert. Words become reals as signed integers. An index is the first lane's."""
        return self.get() if kind == self.kind else self.program.compute("convert", kind, self)

    def view(self, kind: Kind) -> Value:
        """The same bits as another kind."""
        return self.program.compute("view", kind, self)

    def halves(self) -> tuple[Value, Value]:
        """The high and the low 32 bits of a word."""
        return self.program.compute("high", "u32", self), self.program.compute("low", "u32", self)

    def partner(self) -> Value:
        """The value in the other lane of each pair (0 and 1, 2 and 3, ...)."""
        return self.program.compute("partner", self.kind, self)


class Row(Value):
    """A row of the state array: it lasts between calls, and each use reads it afresh."""

    def __init__(
        self, program: Tape, name: str, index: int, kind: Kind, *, is_set: bool, indexed: bool
    ) -> None:
        super().__init__(program, Op("load", kind, detail=index))
        self.name, self.index, self.is_set, self.indexed = name, index, is_set, indexed

    @property
    def op(self) -> Op:
        if not self.is_set:
            raise RowError(f"the row {self.name!r} is read before anything sets it")
        return self.program.record(Op("load", self.kind, self.program.cursor_of(self), self.index))

    def set(self, value: Real) -> None:
        """Assign, in the lanes that the enclosing blocks select."""
        self.program.store(self, value)

    def add(self, value: Real) -> None:
        self.set(self + value)


def _factors(x: Real) -> tuple[Value, Value] | None:
    if isinstance(x, Value) and x._op.code == "*" and x.kind[0] == "f":
        return Value(x.program, x._op.args[0]), Value(x.program, x._op.args[1])
    return None


def where(mask: Value, a: Real, b: Real) -> Value:
    kind: Kind = next((x.kind for x in (a, b) if isinstance(x, Value)), "f64")
    return mask.program.compute("where", kind, mask, a, b)


def minimum(*values: Real) -> Value:
    """Where an operand is NaN, the later one is taken."""
    return reduce(lambda a, b: where(a < b, a, b), values)  # type: ignore[arg-type,return-value]


def maximum(*values: Real) -> Value:
    """Where an operand is NaN, the later one is taken."""
    return reduce(lambda a, b: where(a > b, a, b), values)  # type: ignore[arg-type,return-value]


def sqrt(x: Value) -> Value:
    return x.program.compute("sqrt", x.kind, x)


def total(terms: Iterable[Real]) -> Any:
    """The sum, or 0.0 of nothing."""
    return sum(terms, 0.0)
