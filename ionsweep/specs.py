"""From a path or a dict to the spec that is sent, with the files that it names read."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ionsweep.errors import SpecError
from simcore import documents
from simcore.errors import SettingError, within
from simcore.protocol.files import with_files
from simcore.protocol.samples import held, references

SpecLike = str | os.PathLike[str] | Mapping[str, Any]


def load(spec: SpecLike) -> Any:
    """A file's path is taken from the spec's folder or, for a dict, from the current one."""
    try:
        if isinstance(spec, Mapping):
            return _inlined(json.loads(json.dumps(dict(spec), default=_plain)), Path())
        return _inlined(documents.read(Path(spec)), Path(spec).parent)
    except SettingError as error:
        raise SpecError(str(error), errors=[asdict(fault) for fault in error.faults]) from None


def _plain(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist") or isinstance(value, range):
        return list(value) if isinstance(value, range) else value.tolist()
    raise SpecError(f"a spec holds numbers, text, lists and dicts, not {type(value).__name__}")


def long_waveforms(document: Any) -> Iterator[tuple[str, bytes]]:
    """Those that `load` has read and named by their digest, which must be sent first."""
    for reference in sorted(references(document)):
        if samples := held(reference):
            yield reference, samples.packed()


def _inlined(spec: Any, folder: Path) -> Any:
    if not isinstance(spec, dict):
        return spec

    def read(path: str, value: Any) -> Any:
        path = path.strip()
        return _model(value, folder) if path == "model" else with_files(value, folder, path)

    def axis(paths: list[str], values: Any) -> Any:
        if not isinstance(values, list):
            return values
        if len(paths) == 1:
            return [read(paths[0], value) for value in values]
        fits = (isinstance(row, list) and len(row) == len(paths) for row in values)
        return [list(map(read, paths, row)) for row in values] if all(fits) else values

    points, axes = spec.get("points"), spec.get("sweep")
    for settings in (spec, *(points if isinstance(points, list) else ())):
        if isinstance(settings, dict):
            settings |= {path: read(path, value) for path, value in settings.items()}
    if isinstance(axes, dict):
        axes |= {key: axis(key.split(","), values) for key, values in axes.items()}
    return spec


def _model(value: Any, folder: Path) -> Any:
    if not isinstance(value, str) or not value.lower().endswith(documents.MODEL_SUFFIXES):
        return value
    path = folder / Path(value).expanduser()
    with within("model"):
        if path.suffix.lower() == ".nml":
            from simcore.importers.neuroml import import_model

            imported = import_model(path)
            warnings.warn("\n".join(imported.notes), stacklevel=1)
            return imported.model
        return documents.read(path)
