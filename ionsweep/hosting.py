"""What a process needs before it can host a service: a platform, and our own packages."""

from __future__ import annotations

import os
import sys
from importlib.machinery import PathFinder
from pathlib import Path

from ionsweep.errors import IonsweepError

_ROOT = str(Path(__file__).parents[1])
_PACKAGES = ("service", "workers", "simcore")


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
    found = (PathFinder.find_spec(name, folders) for name in _PACKAGES)
    origins = (Path(spec.origin) for spec in found if spec and spec.origin)
    return any(
        not origin.parent.parent.samefile(_ROOT) or origin.stem != "__init__" for origin in origins
    )
