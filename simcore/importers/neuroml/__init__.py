"""NeuroML 2 cells and channels as models, in mV, ms, nF, uS and nA.

What cannot be simulated is refused by name. Nothing is fetched, and no XML entity is expanded.
"""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simcore import documents
from simcore.assembly.resolve import point_of
from simcore.importers.neuroml.cells import ModelBuilder
from simcore.importers.neuroml.files import Files


@dataclass(frozen=True)
class Imported:
    model: dict[str, Any]
    notes: list[str]
    """What was assumed or left to the spec."""

    @property
    def text(self) -> str:
        comments = (
            textwrap.fill(note, 100, initial_indent="# ", subsequent_indent="#   ")
            for note in self.notes
        )
        return "".join(f"{comment}\n" for comment in comments) + documents.dump(self.model)


def import_model(
    path: Path,
    *,
    id: str | None = None,
    temperature: float | None = None,
    counts: Mapping[str, Any] | None = None,
) -> Imported:
    """Raises `SettingError`. `temperature` is in degrees C."""
    builder = ModelBuilder(Files(path), counts or {})
    model = builder.build(id, temperature)
    point_of(model=model, method="exact", duration=1)  # refuses what would not run
    return Imported(model, ["".join(filter(str.isprintable, note)) for note in builder.notes])
