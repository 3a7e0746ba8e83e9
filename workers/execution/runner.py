"""Taking sweeps from spec to tables, with the CPUs shared evenly between them."""

from __future__ import annotations

import asyncio
import logging
from collections import Counter, deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Protocol, TypeVar

from workers.execution.chunks import run_chunk
from workers.execution.merge import NOTE_SECONDS, Merged, merge, merged_share
from workers.execution.opening import open_sweep
from workers.execution.progress import Progress, Shown
from workers.execution.repair import repair
from workers.execution.snapshot import add_up
from workers.grid.limits import Limits
from workers.planning.points import plan_block
from workers.planning.rounds import Round, plan_round
from workers.storage.folder import SweepFolder
from workers.storage.plan_files import Piece
from workers.storage.results import DamagedChunk
from workers.storage.so_far import MOST_LOOSE

T = TypeVar("T")
log = logging.getLogger("ionsweep")

_REPAIRS, _LANDED = 3, 32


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
        sizes, progress = (self.limits, self.chunk_seconds), Progress(shown)
        planned = await self._call(open_sweep, folder, *sizes)
        if isinstance(planned, Merged):
            return planned
        if isinstance(planned, list):
            progress.planning(len(planned))
            planning = partial(plan_block, limits=self.limits)
            await self._spread(folder, planning, iter(planned), progress.planned_block)
            planned = await self._call(plan_round, folder, 0, *sizes)
        while True:
            await self._simulate(folder, planned, progress)
            if planned.last:
                return await self._merge(folder, progress)
            planned = await self._call(plan_round, folder, planned.number + 1, *sizes)

    async def _simulate(self, folder: SweepFolder, planned: Round, progress: Progress) -> None:
        """Every so many chunks, one task beside the others adds up what has landed."""
        adding: list[asyncio.Future[None]] = []
        landed, needs_subtotals = 0, planned.most_pieces > MOST_LOOSE

        def reach(chunk: list[Piece], share: float) -> None:
            nonlocal landed
            progress.simulated(chunk, share)
            landed += needs_subtotals and share == 1
            if landed >= _LANDED and all(task.done() for task in adding):
                adding[:], landed = [self._call(add_up, folder)], 0
                adding[0].add_done_callback(_log_failure)

        progress.simulating(planned, self.executor.capacity)
        try:
            await self._spread(folder, run_chunk, map(list, planned.chunks()), reach)
        except BaseException:
            for task in adding:
                task.cancel()
            raise
        finally:
            await asyncio.gather(*adding, return_exceptions=True)

    async def _merge(self, folder: SweepFolder, progress: Progress) -> Merged:
        progress.merging()
        merging = self._call(merge, folder)
        try:
            while not (await asyncio.wait([merging], timeout=NOTE_SECONDS))[0]:
                progress.reach(await asyncio.to_thread(merged_share, folder))
            return merging.result()
        finally:
            merging.cancel()
            await asyncio.gather(merging, return_exceptions=True)

    async def _spread(
        self,
        folder: SweepFolder,
        function: Callable[[SweepFolder, T], float],
        fresh: Iterator[T],
        reach: Callable[[T, float], None],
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


def _log_failure(adding: asyncio.Future[None]) -> None:
    """Without subtotals a partial read is slower, and no more."""
    if not adding.cancelled() and (error := adding.exception()):
        log.warning("a subtotal was not written: %s", error)
