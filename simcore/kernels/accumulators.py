"""What a trial adds up along its path, from the end of the burn-in."""

from __future__ import annotations

from collections.abc import Sequence

from simcore.kernels.membrane import Membrane
from simcore.kernels.path import Path
from simcore.lanes import Row, Value


class Accumulator:
    """It declares its rows with `Kernel.result`, and so they come back with each trial."""

    def __init__(self, membrane: Membrane) -> None:
        self.membrane, self.k = membrane, membrane.k

    def restart(self, path: Path, s: Value) -> None:
        """The burn-in ends `s` ms along this path: forget what came before. `add` comes next."""
        raise NotImplementedError

    def add(self, path: Path, s: Value) -> None:
        """The cell is about to move from the start of the path to `s` ms along it."""
        raise NotImplementedError

    def arrive(self) -> None:
        """The whole cell has moved. Spikes, jumps and edges have yet to act."""


class Integrals(Accumulator):
    """Integrals over time. A subclass sets `rows`, and writes `along`."""

    rows: Sequence[Row]

    def along(self, path: Path, s: Value) -> Sequence[Value]:
        """What each row gains over the first `s` ms of the path."""
        raise NotImplementedError

    def restart(self, path: Path, s: Value) -> None:
        for row, part in zip(self.rows, self.along(path, s), strict=True):
            row.set(-part)

    def add(self, path: Path, s: Value) -> None:
        for row, part in zip(self.rows, self.along(path, s), strict=True):
            row.add(part)


class Means(Integrals):
    """Of the voltage, its square and the open counts. Every trial has these."""

    def __init__(self, membrane: Membrane) -> None:
        super().__init__(membrane)
        opens = (f"channel{c}.open_sum" for c in range(len(membrane.channels)))
        self.rows = [self.k.result(name) for name in ("v_sum", "v_squares", *opens)]

    def along(self, path: Path, s: Value) -> Sequence[Value]:
        return path.integrals(s, self.membrane.origin)
