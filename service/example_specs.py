"""Where the example specs are."""

from __future__ import annotations

from pathlib import Path


def example_paths() -> dict[str, Path]:
    """A wheel has them inside this package, a checkout beside it."""
    folder = next(p / "examples" for p in Path(__file__).parents if (p / "examples").is_dir())
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}
