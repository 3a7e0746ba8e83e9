"""What a process needs before it can host a service: a platform, and our own packages."""

from __future__ import annotations

import os
import sys
from importlib.machinery import PathFinder
from pathlib import Path

from ionsweep.errors import IonsweepError

_ROOT = str(Path(__file__).parents[1])
_PACKAGES = {"service": "sweeps.py", "workers": "loading.py", "simcore": "flags.py"}
"""Each with a file that tells it, or a copy of it, from a namesake."""


def require_posix() -> None:
    try:
        import fcntl  # noqa: F401
    except ImportError:
        pass
    else:
        if sys.platform != "win32":
            return
    raise IonsweepError(
        "a service does not run on Windows; use WSL, or give the address of one elsewhere "
        "with --url or ionsweep.Client(url)"
    )


def unshadowed_environment() -> dict[str, str]:
    """For child processes. Our packages come first if a user's `service.py` would hide one."""
    theirs = os.environ.get("PYTHONPATH", "")
    if theirs and _shadows(theirs.split(os.pathsep)):
        return os.environ | {"PYTHONPATH": os.pathsep.join([_ROOT, theirs])}
    return dict(os.environ)


def unshadow() -> None:
    """Likewise for this process, which must be ours."""
    os.environ.update(unshadowed_environment())
    if _shadows(sys.path):
        sys.path.insert(0, _ROOT)


def _shadows(folders: list[str]) -> bool:
    for name, mark in _PACKAGES.items():
        spec = PathFinder.find_spec(name, folders)
        if spec and spec.origin:
            inside = spec.submodule_search_locations or ()
            if not any(Path(folder, mark).exists() for folder in inside):
                return True
    return False
