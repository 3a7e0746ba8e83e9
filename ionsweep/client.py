"""A connection to a service."""

from __future__ import annotations

import json
import os
import re
import uuid
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import Any, Self
from urllib.parse import quote, urlencode

from ionsweep import display, specs
from ionsweep.errors import ApiError, checked
from ionsweep.sweep import Sweep
from ionsweep.transport import Transport
from simcore.errors import shown, suggest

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
        self._private_token: str | None = None
        """That of a service which ends with this client, and so may stand in a link."""
        self._resources = ExitStack()
        self._resources.callback(self._transport.http.close)

    @property
    def url(self) -> str:
        return self._transport.url

    @property
    def dashboard(self) -> str:
        """The URL of its dashboard. That of `local()` signs you in."""
        return self._page("/")

    @checked
    def submit(
        self,
        spec: specs.SpecLike,
        *,
        idempotency_key: str | None = None,
        reuse: Iterable[Sweep] | None = None,
    ) -> Sweep:
        """Start a sweep from a path, an example's name or a dict.

        Giving a key again gives the same sweep. Trials that the sweeps in `reuse` have are copied.
        """
        key = {"Idempotency-Key": quote(str(idempotency_key or uuid.uuid4().hex))}
        older = [reuse] if isinstance(reuse, Sweep | str) else reuse or ()
        ids = [x.id if isinstance(x, Sweep) else self.sweep(x).id for x in older]
        return Sweep(self, self._send(f"/v1/sweeps?{urlencode({'reuse': ids}, True)}", spec, key))

    def estimate(self, spec: specs.SpecLike) -> dict[str, Any]:
        """Its `points`, `trials`, `cpu_seconds` and `bytes`, without running it."""
        return self._send("/v1/sweeps/estimate", spec, {})

    def sweep(self, id: str) -> Sweep:
        """By its id, its name, or the start of its id. Of several with one name, the newest."""
        try:
            if re.fullmatch("[0-9a-f]+", str(id)):
                return Sweep(self, self._transport.json("GET", f"/v1/sweeps/{id}"))
        except ApiError as error:
            if error.status != 404:
                raise
        return _meant(str(id), self.sweeps())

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

    def _repr_html_(self) -> str:
        return display.client_html(self.url, self.dashboard)

    def _page(self, path: str) -> str:
        """A browser sends no fragment to any server, and the sign-in page takes it off."""
        token = f"#token={self._private_token}" if self._private_token else ""
        return self.url.rstrip("/") + path + token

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


def _meant(word: str, sweeps: list[Sweep]) -> Sweep:
    if named := [each for each in sweeps if word in (each.id, each.name)]:
        if len(named) > 1:
            message = f"{len(named)} sweeps are named {word!r}; this is the newest, {named[0].id}"
            warnings.warn(message, stacklevel=3)
        return named[0]
    begun = [each for each in sweeps if word and each.id.startswith(word)]
    if len(begun) > 1:
        ids = ", ".join(each.id for each in begun[:10])
        raise ApiError(f"{len(begun)} ids begin with {word!r}; give more of one: {ids}", 404)
    if not begun:
        known = dict.fromkeys(each.name or each.id for each in sweeps)
        raise ApiError(f"there is no sweep {shown(word)}; {suggest(word, known)}", 404)
    return begun[0]
