"""The service as the child of `ionsweep.local()`: it lasts only as long as its parent.

If it is started for one spec alone, that comes on standard input.
"""

from __future__ import annotations

import json
import os
import signal
import socket
import sys
import threading

from workers.loading import loading


def _stop_with_parent(pipe: int) -> None:
    os.read(pipe, 1)  # returns when the parent's end closes, however the parent ended
    os.kill(os.getpid(), signal.SIGTERM)


def main(options: str) -> None:
    with loading():
        from service.config import Config, Tuning
        from service.server import serve
        from simcore.errors import SettingError
        from workers.execution.cluster import ClusterError
        from workers.execution.solo import is_small
        from workers.storage.store import StoreError

    listener, pipe, data, workers = json.loads(options)
    for descriptor in (listener, pipe):
        os.set_inheritable(descriptor, False)
    threading.Thread(target=_stop_with_parent, args=(pipe,), daemon=True).start()
    try:
        tuning, only = Tuning.from_environment(), sys.stdin.read()
        solo = bool(only) and is_small(json.loads(only), tuning.limits)
        serve(
            Config(data, workers=workers, tuning=tuning, solo=solo), socket.socket(fileno=listener)
        )
    except (SettingError, StoreError, ClusterError) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main(sys.argv[1])
