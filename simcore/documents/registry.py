"""How a spec's words find their code: each module of a package declares one thing to name."""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Iterable
from typing import Any


def declared(package: str, attribute: str) -> list[Any]:
    """That `attribute` of each module. One whose name starts with _ holds what the others share."""
    modules = pkgutil.iter_modules(importlib.import_module(package).__path__)
    names = (module.name for module in modules if not module.name.startswith("_"))
    return [getattr(importlib.import_module(f"{package}.{name}"), attribute) for name in names]


def by_their_kind(sections: Iterable[Any]) -> dict[str, Any]:
    """Sections, by the default of their field `kind`."""
    return {section.model_fields["kind"].default: section for section in sections}
