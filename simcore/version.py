"""The release, and a fingerprint of everything that decides the core's numbers."""

import hashlib
from functools import cache
from importlib import metadata
from pathlib import Path

RELEASE = "0.1.0"


@cache
def core_version() -> str:
    digest = hashlib.sha256(metadata.version("numba").encode())
    root = Path(__file__).parent
    for path in sorted([*root.rglob("*.py"), *root.rglob("*.yaml")]):
        digest.update(path.read_bytes())
    return f"{RELEASE}-{digest.hexdigest()[:12]}"
