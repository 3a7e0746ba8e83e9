"""Reading files whose order is known, without waiting for the store each time."""

from __future__ import annotations

from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice

from workers.storage.store import Store

_MOST_FILES, _MOST_BYTES = 12, 32 * 2**20


class ReadAhead:
    def __init__(self, store: Store) -> None:
        self._store, self._pool = store, ThreadPoolExecutor(_MOST_FILES)
        self._coming: dict[str, Future[bytes]] = {}
        self._largest = 1

    def read(self, path: str, following: Iterable[str]) -> bytes:
        """Meanwhile it fetches the first few of those that are likely to follow."""
        coming = self._coming.pop(path, None)
        data = coming.result() if coming else self._store.read(path)
        self._largest = max(self._largest, len(data))
        wanted = islice(following, min(_MOST_FILES, _MOST_BYTES // self._largest))
        self._coming = {
            x: self._coming.get(x) or self._pool.submit(self._store.read, x) for x in wanted
        }
        return data
