"""From a path or a dict to the spec that is sent, with its model files inlined."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ionsweep.errors import SpecError
from simcore import documents
from simcore.errors import SettingError, within

SpecLike = str | os.PathLike[str] | Mapping[str, Any]


def load(spec: SpecLike) -> Any:
    """A model's path is taken from the spec's folder or, for a dict, from the current one."""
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


def _inlined(spec: Any, folder: Path) -> Any:
    if not isinstance(spec, dict):
        return spec
    points, axes = spec.get("points"), spec.get("sweep")
    for settings in (spec, *(points if isinstance(points, list) else ())):
        if isinstance(settings, dict) and "model" in settings:
            settings["model"] = _model(settings["model"], folder)
    for key, values in axes.items() if isinstance(axes, dict) else ():
        paths = [path.strip() for path in key.split(",")]
        for i, value in enumerate(values) if "model" in paths and isinstance(values, list) else ():
            if len(paths) == 1:
                values[i] = _model(value, folder)
            elif isinstance(value, list) and len(value) == len(paths):
                value[paths.index("model")] = _model(value[paths.index("model")], folder)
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
