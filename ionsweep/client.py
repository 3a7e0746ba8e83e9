"""A connection to a service."""

from __future__ import annotations

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, Self
from urllib.parse import quote

from ionsweep import specs
from ionsweep.sweep import Sweep
from ionsweep.transport import Transport

DEFAULT_URL = "http://127.0.0.1:8000"


class Client:
    """`url` and `token` default to IONSWEEP_URL and IONSWEEP_TOKEN.

    `timeout` is the seconds of silence after which a request is given up; it is tried again
    `retries` times.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        token: str | None = None,
        timeout: float = 60,
        retries: int = 4,
    ) -> None:
        url = url or os.environ.get("IONSWEEP_URL") or DEFAULT_URL
        self._transport = Transport(
            url, token or os.environ.get("IONSWEEP_TOKEN"), timeout, retries
        )
        self._resources = ExitStack()
        self._resources.callback(self._transport.http.close)

    @property
    def url(self) -> str:
        return self._transport.url

    def submit(self, spec: specs.SpecLike, *, idempotency_key: str | None = None) -> Sweep:
        """Start a sweep from a path or a dict. Giving a key again gives the same sweep."""
        key = {"Idempotency-Key": quote(idempotency_key or uuid.uuid4().hex)}
        return Sweep(self, self._send("/v1/sweeps", spec, key))

    def estimate(self, spec: specs.SpecLike) -> dict[str, Any]:
        """Its `points`, `trials`, `cpu_seconds` and `bytes`, without running it."""
        return self._send("/v1/sweeps/estimate", spec, {})

    def sweep(self, id: str) -> Sweep:
        return Sweep(self, self._transport.json("GET", f"/v1/sweeps/{quote(id, safe='') or '-'}"))

    def sweeps(self) -> list[Sweep]:
        """All of them, newest first."""
        return list({status["id"]: Sweep(self, status) for status in self._statuses()}.values())

    def models(self) -> list[dict[str, Any]]:
        return self._transport.json("GET", "/v1/models")

    def methods(self) -> list[dict[str, Any]]:
        return self._transport.json("GET", "/v1/methods")

    def close(self) -> None:
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Client({self.url!r})"

    def _send(self, path: str, spec: specs.SpecLike, headers: dict[str, str]) -> Any:
        document = specs.load(spec)
        for digest, samples in specs.long_waveforms(document):
            self._transport.json("PUT", f"/v1/waveforms/{digest}", content=samples)
        # Not httpx's own JSON: a NaN should reach the service, which says where it is.
        headers = headers | {"Content-Type": "application/json"}
        return self._transport.json("POST", path, content=json.dumps(document), headers=headers)

    def _statuses(self) -> Iterator[dict[str, Any]]:
        offset, total = 0, 1
        while offset < total:
            page = self._transport.json(
                "GET", "/v1/sweeps", params={"limit": 1000, "offset": offset}
            )
            yield from page["sweeps"]
            offset, total = offset + 1000, page["total"]
