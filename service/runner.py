"""Taking sweeps from spec to tables, with the cluster shared evenly between them."""

from __future__ import annotations

import asyncio
import itertools
import logging
import time
from collections import Counter, deque
from collections.abc import Callable
from typing import Any, TypeVar

import pyarrow as pa

from service.config import Tuning
from service.status import Status
from workers.execution.chunks import run_chunk
from workers.execution.cluster import Cluster
from workers.execution.merge import write_tables
from workers.grid.limits import Limits
from workers.planning.plan import Round, plan_round
from workers.storage.folder import SweepFolder
from workers.storage.results import LostChunk

T = TypeVar("T")
log = logging.getLogger("ionsweep")

_REPAIRS = 3


class Runner:
    def __init__(self, cluster: Cluster, tuning: Tuning) -> None:
        self.cluster, self.chunk_seconds = cluster, tuning.chunk_seconds
        self.limits = Limits.of(tuning.model_dump(include=set(Limits.model_fields)))
        self.in_flight: Counter[str] = Counter()
        self.tasks_done = 0

    async def run(self, folder: SweepFolder, status: Status) -> None:
        """Carries on from whatever the store holds, and keeps `status` up to date."""
        self.in_flight[folder.id] = 0
        try:
            for repairs_left in reversed(range(_REPAIRS + 1)):
                try:
                    await self._rounds(folder, status)
                    status.tables, status.warnings = await self._call(write_tables, folder)
                    return
                except LostChunk as error:
                    log.warning("sweep %s: %s", folder.id, error)
                    if not repairs_left:
                        raise
        finally:
            del self.in_flight[folder.id]

    async def _rounds(self, folder: SweepFolder, status: Status) -> None:
        for number in itertools.count():
            planned = await self._call(plan_round, folder, number, self.limits, self.chunk_seconds)
            await self._chunks(folder, planned, _Progress(status, planned))
            if planned.last:
                return

    async def _chunks(self, folder: SweepFolder, planned: Round, progress: _Progress) -> None:
        fresh = (chunk for chunk in planned.chunks() if chunk[0] not in planned.stored)
        begun: deque[tuple[str, pa.Table]] = deque()
        running: dict[asyncio.Future[float], tuple[str, pa.Table]] = {}
        try:
            while True:
                while self._has_room(folder) and (
                    chunk := begun.pop() if begun else next(fresh, None)
                ):
                    running[self._call(run_chunk, folder, chunk[0], chunk[1].to_pylist())] = chunk
                if not running:
                    return
                done, _ = await asyncio.wait(running, timeout=1, return_when="FIRST_COMPLETED")
                for task in done:
                    name, pieces = chunk = running.pop(task)
                    progress.reach(name, pieces, task.result())
                    if task.result() < 1:
                        begun.appendleft(chunk)
        finally:
            for task in running:
                task.cancel()
            await asyncio.gather(*running, return_exceptions=True)

    def _has_room(self, folder: SweepFolder) -> bool:
        """A sweep may always have its share, and more while there is room."""
        capacity = self.cluster.capacity
        fair = self.in_flight[folder.id] < max(1, capacity // len(self.in_flight))
        return fair or self.in_flight.total() < capacity

    def _call(
        self, function: Callable[..., T], folder: SweepFolder, *args: Any
    ) -> asyncio.Future[T]:
        def finished(task: asyncio.Future[T]) -> None:
            self.tasks_done += 1
            if folder.id in self.in_flight:
                self.in_flight[folder.id] -= 1

        self.in_flight[folder.id] += 1
        task = asyncio.ensure_future(self.cluster.call(function, folder, *args))
        task.add_done_callback(finished)
        return task


class _Progress:
    """Through one round. While more rounds may follow, each covers a quarter of what is left."""

    def __init__(self, status: Status, planned: Round) -> None:
        self.status, self.last = status, planned.last
        self.base = 1 - 0.75**planned.number
        self.reach_of_round = (0.99 - self.base) if planned.last else (1 - self.base) / 4
        self.total = _seconds(planned.pieces)
        self.done = self.found = planned.stored_seconds
        self.partial: dict[str, float] = {}
        self.began = time.monotonic()
        self._show()

    def reach(self, name: str, pieces: pa.Table, share: float) -> None:
        self.done += (share - self.partial.pop(name, 0.0)) * _seconds(pieces)
        if share < 1:
            self.partial[name] = share
        if self.last and self.done > self.found:
            pace = (time.monotonic() - self.began) / (self.done - self.found)
            self.status.seconds_left = max(0.0, pace * (self.total - self.done))
        self._show()

    def _show(self) -> None:
        now = self.base + self.reach_of_round * self.done / max(self.total, 1e-12)
        self.status.progress = max(self.status.progress, min(now, 0.99))


def _seconds(pieces: pa.Table) -> float:
    return float(pieces["seconds"].to_numpy().sum())
