"""A traced kernel: its state rows, its operations and its control flow."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self, TypeVar

from simcore.lanes.values import Kind, Op, Real, Row, RowError, Tape, Value, where

T = TypeVar("T")


class Program(Tape):
    """Records `kernel(rows, log, control)`.

    `rows[row, lane]` is all of its state. `log[entry, field, lane]` is where it appends records.
    `control` holds the loop passes it may still make, the log entries used, their limit, and the
    address of the table that `lookup` reads.
    """

    def __init__(self) -> None:
        super().__init__()
        self.rows: dict[str, Row] = {}
        self.body = self._block
        self.routines: dict[str, list[Op]] = {}
        self.log_fields = 1
        self._shared: dict[Callable[[Self], Any], Any] = {}

    def given(self, name: str, kind: Kind = "f64") -> Row:
        """Declare a row that the caller fills in. Names are ours, never a user's text."""
        return self._declare(name, kind, is_set=True)

    def scratch(self, name: str, kind: Kind = "f64") -> Row:
        """Declare a row that has no value until the kernel sets it.

        One of 32 bits has its lanes packed, and so does not outlast a return to the caller.
        """
        return self._declare(name, kind, is_set=False)

    def shared(self, owner: Callable[[Self], T]) -> T:
        """The program's one `owner`: a helper that declares rows, and is used in many places."""
        if owner not in self._shared:
            self._shared[owner] = owner(self)
        return self._shared[owner]

    def selected(self, a: Real, otherwise: Real) -> Value:
        """`a` in the lanes that the enclosing blocks select."""
        return self.constant(a) if self._mask is None else where(self._mask, a, otherwise)

    @contextmanager
    def when(self, mask: Value) -> Iterator[None]:
        """A block that assigns only where `mask` holds, and is skipped if that is nowhere."""
        mask = self._narrowed(mask)
        with self._inside(self.record(Op("when", args=(mask.op,))).body, mask):
            yield

    @contextmanager
    def loop(self) -> Iterator[None]:
        """A block that repeats until `proceed` or a `stop` leaves it."""
        with self._inside(self.record(Op("loop")).body, self._mask):
            yield

    def proceed(self, mask: Value) -> None:
        """Leave the loop if `mask` holds nowhere; otherwise go on in the lanes where it does."""
        self._mask = self._narrowed(mask)
        self.record(Op("proceed", args=(self._mask.op,)))

    def stop(self, mask: Value) -> None:
        """Return to the caller if `mask` holds in any lane."""
        self.record(Op("stop", args=(mask.op,)))

    def pause(self, *, for_time: bool) -> None:
        """Return if the log is full or, with `for_time`, the passes are spent."""
        self.record(Op("pause", detail=for_time))

    def append(self, fields: Sequence[Real]) -> None:
        """Add one entry to the log."""
        self.log_fields = max(self.log_fields, len(fields))
        self.record(Op("append", args=tuple(self.constant(x).op for x in fields)))

    def lookup(self, place: Value) -> Value:
        """That number of the caller's table. Every lane reads, so every place must be valid."""
        return self.compute("lookup", "f64", place)

    def call(self, name: str, trace: Callable[[], None]) -> None:
        """Run a routine that is traced and compiled once. It sees rows only, in every lane."""
        if name not in self.routines:
            with self._inside(self.routines.setdefault(name, []), None):
                trace()
        self.record(Op("call", detail=name))

    def _declare(self, name: str, kind: Kind, *, is_set: bool) -> Row:
        if name in self.rows:
            raise RowError(f"the row {name!r} is declared twice; ask its owner for it")
        self.rows[name] = Row(self, name, len(self.rows), kind, is_set=is_set)
        return self.rows[name]

    def _narrowed(self, mask: Value) -> Value:
        return mask if self._mask is None else self._mask & mask

    @contextmanager
    def _inside(self, block: list[Op], mask: Value | None) -> Iterator[None]:
        outer = self._block, self._mask
        self._block, self._mask = block, mask
        yield
        self._block, self._mask = outer
