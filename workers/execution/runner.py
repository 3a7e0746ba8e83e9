"""Taking sweeps from spec to tables, with the CPUs shared evenly between them."""

from __future__ import annotations

import asyncio
import itertools
import logging
from collections import Counter, deque
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from workers.execution.chunks import run_chunk
from workers.execution.merge import Merged, merge
from workers.execution.progress import Progress, Shown
from workers.execution.repair import repair
from workers.grid.limits import Limits
from workers.planning.rounds import Round, plan_round
from workers.storage.folder import SweepFolder
from workers.storage.plan_files import Piece
from workers.storage.results import DamagedChunk

T = TypeVar("T")
log = logging.getLogger("ionsweep")

_REPAIRS = 3


class Executor(Protocol):
    """What runs tasks: a Ray `Cluster`, or `InProcess`."""

    @property
    def capacity(self) -> int:
        """Tasks to keep in flight."""

    async def call(self, function: Callable[..., T], *args: Any) -> T: ...


class Runner:
    def __init__(self, executor: Executor, limits: Limits, chunk_seconds: float) -> None:
        self.executor, self.limits, self.chunk_seconds = executor, limits, chunk_seconds
        self.in_flight: Counter[str] = Counter()
        self.tasks_done = 0

    async def run(self, folder: SweepFolder, shown: Shown) -> Merged:
        """Carries on from whatever the store holds, and keeps `shown` up to date."""
        self.in_flight[folder.id] = 0
        try:
            for _ in range(_REPAIRS):
                try:
                    return await self._attempt(folder, shown)
                except DamagedChunk as error:
                    log.warning("sweep %s: %s", folder.id, error)
                    await self._call(repair, folder)
            return await self._attempt(folder, shown)
        finally:
            del self.in_flight[folder.id]

    async def _attempt(self, folder: SweepFolder, shown: Shown) -> Merged:
        for number in itertools.count():
            planned = await self._call(plan_round, folder, number, self.limits, self.chunk_seconds)
            await self._chunks(folder, planned, Progress(shown, planned))
            if planned.last:
                break
        return await self._call(merge, folder)

    async def _chunks(self, folder: SweepFolder, planned: Round, progress: Progress) -> None:
        """A chunk that comes back unfinished is sent again before any new one."""
        fresh, begun = (list(chunk) for chunk in planned.chunks()), deque[list[Piece]]()
        running: dict[asyncio.Future[float], list[Piece]] = {}
        try:
            while True:
                while self._has_room(folder) and (
                    chunk := begun.pop() if begun else next(fresh, None)
                ):
                    running[self._call(run_chunk, folder, chunk)] = chunk
                if not running:
                    return
                done, _ = await asyncio.wait(running, timeout=1, return_when="FIRST_COMPLETED")
                for task in done:
                    progress.reach(chunk := running.pop(task), task.result())
                    if task.result() < 1:
                        begun.appendleft(chunk)
        finally:
            for task in running:
                task.cancel()
            await asyncio.gather(*running, return_exceptions=True)

    def _has_room(self, folder: SweepFolder) -> bool:
        """A sweep may always have its share, and more while there is room."""
        capacity = self.executor.capacity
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
        task = asyncio.ensure_future(self.executor.call(function, folder, *args))
        task.add_done_callback(finished)
        return task
