"""A private service on this machine, for as long as its client is open."""

from __future__ import annotations

import json
import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import time
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Any

from ionsweep.client import Client
from ionsweep.errors import IonsweepError, Unreachable

_START_SECONDS, _STOP_SECONDS = 180, 20


def local(*, workers: int | None = None, data: str | os.PathLike[str] | None = None) -> Client:
    """Start a service and its Ray, and return a client whose `close` stops them.

    `workers` defaults to every CPU. Without `data`, the store is temporary.
    """
    return _start(workers, data, "")


def local_for(document: Any, workers: int | None, data: os.PathLike[str] | None) -> Client:
    """For this spec alone. A small one does without Ray, unless `workers` are asked for."""
    return _start(workers, data, "" if workers else json.dumps(document))


def _start(workers: int | None, data: str | os.PathLike[str] | None, only: str) -> Client:
    if workers is not None and workers < 1:
        raise IonsweepError(f"workers must be at least 1, not {workers}")
    token = secrets.token_hex(16)
    with ExitStack() as stack:
        data = data or stack.enter_context(tempfile.TemporaryDirectory(prefix="ionsweep-"))
        log = stack.enter_context(tempfile.TemporaryFile())
        process, port = stack.enter_context(_service(os.fspath(data), workers, only, token, log))
        client = Client(f"http://127.0.0.1:{port}", token=token, retries=0)
        client._transport.may_return = lambda: process.poll() is None
        deadline = time.monotonic() + _START_SECONDS
        while not _answers(client):
            if process.poll() is not None or time.monotonic() > deadline:
                log.seek(0)
                said = log.read().decode(errors="replace").strip().splitlines()
                raise IonsweepError(
                    f"the service did not start: {said[-1] if said else 'timed out'}"
                )
        client._resources.callback(weakref.finalize(client, stack.pop_all().close))
    return client


def _answers(client: Client) -> bool:
    try:
        return bool(client._transport.json("GET", "/healthz"))
    except Unreachable:
        time.sleep(0.05)
        return False


@contextmanager
def _service(
    data: str, workers: int | None, only: str, token: str, log: IO[bytes]
) -> Iterator[tuple[subprocess.Popen[bytes], int]]:
    watched, lifeline = os.pipe()
    with socket.create_server(("127.0.0.1", 0)) as listener, tempfile.TemporaryFile() as told:
        told.write(only.encode())
        told.seek(0)
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        port, shared = listener.getsockname()[1], (listener.fileno(), watched)
        # -P keeps the user's own service.py off the path. In a session of its own, the child is
        # spared Ctrl-C and is stopped in order, below.
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "service.child", json.dumps([*shared, data, workers])],
            env=os.environ | {"IONSWEEP_TOKEN": token},
            stdin=told,
            stdout=log,
            stderr=log,
            pass_fds=shared,
            start_new_session=True,
        )
    os.close(watched)
    try:
        yield process, port
    finally:
        os.close(lifeline)
        try:
            with suppress(subprocess.TimeoutExpired):
                process.wait(_STOP_SECONDS)
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
