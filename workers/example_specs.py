"""Where the example specs are."""

from __future__ import annotations

from pathlib import Path


def example_paths() -> dict[str, Path]:
    """A wheel has them inside `service`, a checkout at its top."""
    root = Path(__file__).parents[1]
    folder = next(x for x in (root / "service/examples", root / "examples") if x.is_dir())
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}
