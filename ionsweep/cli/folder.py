"""The folder that `ionsweep run` writes to, and which spec it belongs to.

Its `.ionsweep` holds the store, and `run.json`: the spec, the key that finds its sweep again, and
the ids of the sweeps that `run` made here before. Others in the store are never touched.
"""

from __future__ import annotations

import json
import uuid
from pathlib import Path
from typing import Any

from ionsweep.client import Client
from ionsweep.errors import SpecError
from ionsweep.sweep import Sweep


def store_of(path: Path) -> Path:
    return path / ".ionsweep" / "store"


def _ordered(spec: Any) -> Any:
    """Of all keys, only the axes' order has a meaning."""
    axes = spec.get("sweep") if isinstance(spec, dict) else None
    return spec, list(axes) if isinstance(axes, dict) else None


class Folder:
    def __init__(self, path: Path, spec: Any, *, overwrite: bool) -> None:
        """Refuses a folder with the results of another spec, unless they are to be overwritten."""
        self.path, self.spec = path, spec
        self.store, self._marker = store_of(path), path / ".ionsweep" / "run.json"
        try:
            self._found = json.loads(self._marker.read_text())
        except (FileNotFoundError, ValueError):
            self._found = {}
        same = _ordered(self._found.get("spec")) == _ordered(spec)
        older = self._found.get("id")
        extending = older and isinstance(spec, dict) and spec.get("extends") == older
        if not (same or extending or overwrite) and (older or any(path.glob("*.parquet"))):
            message = "holds the results of another spec; choose another --out, or add --overwrite"
            raise SpecError(f"{path} {message}")
        self._resuming = same and not overwrite

    def sweep(self, client: Client) -> Sweep:
        """The sweep that was begun here, or a new one."""
        key = self._found["key"] if self._resuming else uuid.uuid4().hex
        if not self._found.get("id"):
            self._mark(spec=self.spec, key=key)
        sweep = client.submit(self.spec, idempotency_key=key)
        # Only now that the new spec has been accepted is anything of the old one given up.
        older = self._found.get("id")
        if older != sweep.id:
            for name in self._found.get("files", ()):
                (self.path / Path(name).name).unlink(missing_ok=True)
            earlier = [*self._found.get("earlier", ()), *filter(None, [older])]
            self._mark(spec=self.spec, key=key, id=sweep.id, earlier=earlier)
        return sweep.resume()

    def delete_earlier(self, client: Client) -> None:
        """The sweeps that `run` made here before, but for the one that this spec extends."""
        earlier = self._found.get("earlier", [])
        kept = [id for id in earlier if id == self.spec.get("extends")]
        for sweep in client.sweeps():
            if sweep.id in earlier and sweep.id not in kept:
                sweep.delete()
        self._mark(**self._found | {"earlier": kept})

    def save(self, sweep: Sweep) -> None:
        names = [f"{name}.parquet" for name in sweep.tables] + [
            f"{name}.png" for name in sweep.figures
        ]
        self._mark(**self._found | {"files": names})
        sweep.download(self.path)

    def _mark(self, **marker: Any) -> None:
        self._marker.parent.mkdir(parents=True, exist_ok=True)
        draft = self._marker.with_suffix(f".{uuid.uuid4().hex}")
        draft.write_text(json.dumps(marker))
        draft.replace(self._marker)
        self._found = marker
