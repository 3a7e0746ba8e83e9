"""The release, and a fingerprint of everything that decides the core's numbers."""

import hashlib
from functools import cache
from importlib import metadata
from pathlib import Path

RELEASE = "0.1.0"


@cache
def core_version() -> str:
    return version_of(Path(__file__).parent, metadata.version("numba"))


def version_of(root: Path, beneath: str) -> str:
    """Changes with any source file under `root`, and with the version `beneath` it."""
    digest = hashlib.sha256(beneath.encode())
    for path in sorted([*root.rglob("*.py"), *root.rglob("*.yaml")]):
        digest.update(path.read_bytes())
    return f"{RELEASE}-{digest.hexdigest()[:12]}"
