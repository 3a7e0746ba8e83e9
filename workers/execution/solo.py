"""One thread in place of Ray, for a sweep that would be over before Ray had started."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from simcore.errors import SettingError
from simcore.protocol.samples import references
from workers.grid.limits import Limits
from workers.planning.estimate import admit
from workers.spec.spec import Spec

T = TypeVar("T")

_MOST_POINTS, _MOST_SECONDS = 500, 3.0


def is_small(document: Any, limits: Limits) -> bool:
    """A spec that will be refused is. One that needs the store to be understood is not."""
    if references(document) or (isinstance(document, dict) and "extends" in document):
        return False
    try:
        spec = Spec(document, limits)
        return spec.size <= _MOST_POINTS and admit(spec).cpu_seconds < _MOST_SECONDS
    except SettingError:
        return True


class Solo:
    """It stands in for a `Cluster`."""

    embedded = True
    cpus = capacity = 1

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)

    async def call(self, function: Callable[..., T], *args: Any) -> T:
        task = self._thread.submit(function, *args)
        try:
            return await asyncio.wrap_future(task)
        except asyncio.CancelledError:
            # A thread cannot be killed, and must not write into a sweep that is being deleted.
            if not task.cancel():
                await asyncio.to_thread(task.exception)
            raise

    def refresh(self) -> None:
        """There is no node to lose."""

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
