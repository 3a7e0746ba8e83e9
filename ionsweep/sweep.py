"""A sweep on a service, and what can be had from it."""

from __future__ import annotations

import json
import math
import os
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Protocol, Self
from urllib.parse import quote

import httpx

from ionsweep.errors import IonsweepError, SpecError, SweepFailed, Unreachable
from ionsweep.progress import progress_bar
from ionsweep.transport import Transport

if TYPE_CHECKING:
    import pyarrow as pa


class _Maker(Protocol):
    """What a sweep needs of the `Client` that made it."""

    _transport: Transport

    def submit(self, spec: Any) -> Sweep: ...


@dataclass(frozen=True)
class Figure:
    """Shows inline in a notebook."""

    data: bytes = field(repr=False)
    format: str

    def save(self, path: str | os.PathLike[str]) -> None:
        Path(path).write_bytes(self.data)

    def _repr_png_(self) -> bytes | None:
        return self.data if self.format == "png" else None

    def _repr_svg_(self) -> str | None:
        return self.data.decode() if self.format == "svg" else None


class Sweep:
    """Made by a `Client`. Its attributes are as last heard; `refresh` and `wait` renew them."""

    id: str
    name: str | None
    state: str
    points: int
    progress: float
    warnings: list[str]
    error: str | None
    tables: list[str]
    figures: list[str]
    status: dict[str, Any]
    """All that the service said."""

    def __init__(self, client: _Maker, status: dict[str, Any]) -> None:
        self._client, self._transport = client, client._transport
        self._update(status)
        self._path = f"/v1/sweeps/{self.id}"

    def refresh(self) -> Self:
        return self._update(self._transport.json("GET", self._path))

    def wait(
        self, timeout: float | None = None, *, progress: bool = True, patience: float = 300
    ) -> Self:
        """Until it has succeeded. Raises `SweepFailed`, or `TimeoutError` after `timeout` seconds.

        The service may be away, as in a restart, for `patience` seconds at a time.
        """
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        with progress_bar(self.name or self.id, show=progress) as show:
            for _ in self._news(deadline, patience):
                show(self.progress, self.status["seconds_left"])
                if self.state == "succeeded":
                    return self
                if self.state in ("failed", "cancelled"):
                    raise SweepFailed(self)
                if time.monotonic() > deadline:
                    break
        raise TimeoutError(f"sweep {self.id} is still {self.state} after {timeout:g} s")

    def cancel(self) -> Self:
        return self._update(self._transport.json("POST", f"{self._path}/cancel"))

    def resume(self) -> Self:
        return self._update(self._transport.json("POST", f"{self._path}/resume"))

    def delete(self) -> None:
        self._transport.json("DELETE", self._path)

    def extend(self, changes: dict[str, Any] | None = None, /, **more: Any) -> Sweep:
        """A new sweep with these keys changed, which computes only what this one lacks.

        `sweep={path: values}` replaces the axes that it names and keeps the others.
        """
        changes = (changes or {}) | more
        if "model" in changes:
            raise SpecError("another model shares no trials with this sweep; submit its spec")
        return self._client.submit(changes | {"extends": self.id})

    def table(self, name: str) -> pa.Table:
        import pyarrow as pa
        import pyarrow.parquet as pq

        data = self._transport.retried(
            httpx.Response.read, "GET", self._table_path(name, "parquet")
        )
        return pq.ParquetFile(pa.BufferReader(data)).read()

    def figure(
        self,
        name: str,
        *,
        format: Literal["png", "svg"] = "png",
        measure: str | None = None,
        x: str | None = None,
        y: str | None = None,
    ) -> Figure:
        """One of `figures`. `measure` picks the column drawn, `x` and `y` the swept settings."""
        options = {
            key: value for key, value in {"measure": measure, "x": x, "y": y}.items() if value
        }
        path = f"{self._path}/figures/{quote(name, safe='')}.{format}"
        return Figure(
            self._transport.retried(httpx.Response.read, "GET", path, params=options), format
        )

    def download(
        self, folder: str | os.PathLike[str], *, format: Literal["parquet", "csv"] = "parquet"
    ) -> list[Path]:
        """Write every table and figure into `folder`, and return their paths."""
        if self.refresh().state != "succeeded":
            raise IonsweepError(f"sweep {self.id} is {self.state}, so it has no tables yet")
        Path(folder).mkdir(parents=True, exist_ok=True)
        files = {f"{name}.{format}": self._table_path(name, format) for name in self.tables}
        files |= {f"{name}.png": f"{self._path}/figures/{name}.png" for name in self.figures}
        return [self._fetch(path, Path(folder), name) for name, path in files.items()]

    def __repr__(self) -> str:
        return f"<Sweep {self.id} {self.name!r}: {self.state}, {self.progress:.0%}>"

    def _update(self, status: dict[str, Any]) -> Self:
        self.status = status
        vars(self).update({key: status[key] for key in Sweep.__annotations__ if key in status})
        return self

    def _table_path(self, name: str, format: str) -> str:
        return f"{self._path}/tables/{quote(name, safe='') or '-'}?format={format}"

    def _fetch(self, path: str, folder: Path, name: str) -> Path:
        if not re.fullmatch(r"\w+\.\w+", name):
            raise IonsweepError(f"the service named a file {name!r}, which is no plain name")
        draft = folder / f".{name}.draft"

        def save(response: httpx.Response) -> None:
            with draft.open("wb") as file:
                file.writelines(response.iter_bytes())

        try:
            self._transport.retried(save, "GET", path)
            return draft.replace(folder / name)
        finally:
            draft.unlink(missing_ok=True)

    def _news(self, deadline: float, patience: float) -> Iterator[None]:
        """Yields whenever the status has been renewed, until the deadline."""
        heard = time.monotonic()
        while True:
            silence = max(0.2, min(deadline - time.monotonic(), 30))
            try:
                with self._transport.stream(
                    "GET", f"{self._path}/events", timeout=silence
                ) as events:
                    for line in events.iter_lines():
                        if line.startswith("data:"):
                            self._update(json.loads(line.removeprefix("data:")))
                            heard = time.monotonic()
                            yield
            except Unreachable:
                if time.monotonic() > heard + patience or not self._transport.may_return():
                    raise
            if time.monotonic() > deadline:
                return
            time.sleep(0.2)
