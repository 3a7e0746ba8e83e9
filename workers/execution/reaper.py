"""A process that clears Ray away if the service is killed. Ray's agents would linger for a minute.

It is run by its path, with Ray's folder as its argument, and waits for its standard input to close.
"""

from __future__ import annotations

import shutil
import subprocess
import sys
from contextlib import suppress

import psutil


def start(folder: str) -> subprocess.Popen[bytes]:
    """In a session of its own, so that what kills the service's process group spares it."""
    return subprocess.Popen(
        [sys.executable, "-P", __file__, folder],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def _reap(folder: str) -> None:
    """Ray gives each of its processes the path of a log or a socket in the session's folder."""
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            words = process.cmdline()
            if any(word.startswith("--") and f"={folder}/session_" in word for word in words):
                process.kill()
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    sys.stdin.read()
    _reap(sys.argv[1])
