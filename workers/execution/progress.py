"""How far a sweep has come, by the estimated cost of its chunks."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Protocol

from workers.planning.rounds import Round
from workers.storage.plan_files import Piece


class Shown(Protocol):
    """Where it is shown, such as a sweep's status."""

    progress: float
    seconds_left: float | None


class Progress:
    """Through one round. While more rounds may follow, each covers a quarter of what is left."""

    def __init__(self, shown: Shown, planned: Round) -> None:
        self.shown, self.last = shown, planned.last
        self.base = 1 - 0.75**planned.number
        self.share_of_round = (0.99 - self.base) if planned.last else (1 - self.base) / 4
        self.total = float(planned.pieces.column("seconds").sum())
        self.done = self.found = planned.stored_seconds
        self.partial: dict[str, float] = {}
        self.began = time.monotonic()
        self._show()

    def reach(self, chunk: Sequence[Piece], share: float) -> None:
        name, seconds = chunk[0].chunk, sum(piece.seconds for piece in chunk)
        self.done += (share - self.partial.pop(name, 0.0)) * seconds
        if share < 1:
            self.partial[name] = share
        if self.last and self.done > self.found:
            pace = (time.monotonic() - self.began) / (self.done - self.found)
            self.shown.seconds_left = max(0.0, pace * (self.total - self.done))
        self._show()

    def _show(self) -> None:
        now = self.base + self.share_of_round * self.done / max(self.total, 1e-12)
        self.shown.progress = max(self.shown.progress, min(now, 0.99))
