"""One service to a store.

A directory is locked by the operating system, which lets go when the holder dies. S3 has no locks,
so the holder keeps rewriting a lease, and another may take over only once that has stopped.
"""

from __future__ import annotations

import fcntl
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from workers.storage.store import Damaged, Store, StoreError

_BEAT, _SILENCE, _SETTLING = 1.0, 6.0, 0.5
_LEASE = "lease.json"


@contextmanager
def holding(store: Store, on_loss: Callable[[], None]) -> Iterator[None]:
    with _locked(store) if store.local else _leased(store, on_loss):
        yield


def _in_use(store: Store, holder: str) -> StoreError:
    return StoreError(
        f"the store {store.url} is in use by another ionsweep ({holder}); "
        "stop that one, or use another store"
    )


def _me() -> str:
    return f"process {os.getpid()} on {socket.gethostname()}"


@contextmanager
def _locked(store: Store) -> Iterator[None]:
    with open(f"{store.root}/lock", "a+") as file:
        # A service that has just been told to stop may need a moment to let go.
        for patience in reversed(range(30)):
            with suppress(BlockingIOError):
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            if not patience:
                file.seek(0)
                raise _in_use(store, file.read())
            time.sleep(0.1)
        file.truncate(0)
        file.write(_me())
        file.flush()
        yield


@contextmanager
def _leased(store: Store, on_loss: Callable[[], None]) -> Iterator[None]:
    mine, stop = {"id": uuid.uuid4().hex, "holder": _me()}, threading.Event()

    def current() -> Any:
        with suppress(Damaged):
            return store.read_json(_LEASE)

    def renew() -> None:
        store.write_json(_LEASE, mine | {"beat": time.time()})

    def keep() -> None:
        while not stop.wait(_BEAT):
            with suppress(StoreError):
                if (current() or mine)["id"] != mine["id"]:
                    return on_loss()
                renew()

    # Clocks differ between machines, so watch the lease for change instead of reading its time.
    seen, deadline = current(), time.monotonic() + _SILENCE
    while seen and time.monotonic() < deadline:
        time.sleep(_SETTLING)
        if (now := current()) and now != seen:
            raise _in_use(store, now["holder"])
        seen = now
    renew()
    time.sleep(_SETTLING)
    if (winner := current() or mine)["id"] != mine["id"]:
        raise _in_use(store, winner["holder"])
    keeper = threading.Thread(target=keep, daemon=True)
    keeper.start()
    try:
        yield
    finally:
        stop.set()
        keeper.join(_SILENCE)
        with suppress(StoreError):
            if (current() or mine)["id"] == mine["id"]:
                store.remove(_LEASE)
