"""Taking sweeps from spec to tables, with the CPUs shared evenly between them."""

from __future__ import annotations

import asyncio
import logging
from collections import Counter, deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Protocol, TypeVar

from workers.execution.chunks import run_chunk
from workers.execution.merge import Merged, merge
from workers.execution.opening import open_sweep
from workers.execution.progress import Progress, Shown
from workers.execution.repair import repair
from workers.grid.limits import Limits
from workers.planning.points import plan_block
from workers.planning.rounds import plan_round
from workers.storage.folder import SweepFolder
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
        sizes = self.limits, self.chunk_seconds
        planned = await self._call(open_sweep, folder, *sizes)
        if isinstance(planned, Merged):
            return planned
        if isinstance(planned, list):
            await self._spread(folder, partial(plan_block, limits=self.limits), iter(planned))
            planned = await self._call(plan_round, folder, 0, *sizes)
        while True:
            chunks = (list(chunk) for chunk in planned.chunks())
            await self._spread(folder, run_chunk, chunks, Progress(shown, planned).reach)
            if planned.last:
                return await self._call(merge, folder)
            planned = await self._call(plan_round, folder, planned.number + 1, *sizes)

    async def _spread(
        self,
        folder: SweepFolder,
        function: Callable[[SweepFolder, T], float],
        fresh: Iterator[T],
        reach: Callable[[T, float], None] = lambda part, share: None,
    ) -> None:
        """`function` says what share of its part is done. A begun part goes before a new one."""
        begun, running = deque[T](), dict[asyncio.Future[float], T]()
        try:
            while True:
                while self._has_room(folder):
                    if (part := begun.pop() if begun else next(fresh, None)) is None:
                        break
                    running[self._call(function, folder, part)] = part
                if not running:
                    return
                done, _ = await asyncio.wait(running, timeout=1, return_when="FIRST_COMPLETED")
                for task in done:
                    reach(part := running.pop(task), task.result())
                    if task.result() < 1:
                        begun.appendleft(part)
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
