"""Parameter sweeps of ion-channel noise in neurons.

with ionsweep.local() as client:
    sweep = client.submit("examples/firing_efficiency.yaml").wait()
    sweep.table("firing_efficiency")
"""

from ionsweep.client import Client
from ionsweep.embedded import local
from ionsweep.errors import (
    ApiError,
    IonsweepError,
    SpecError,
    SweepFailed,
    Unreachable,
)
from ionsweep.figure import Figure
from ionsweep.saved import open as open
from ionsweep.sweep import Sweep
from simcore.version import RELEASE as __version__

# Not `open`, which a star import would put in the place of Python's own.
__all__ = [
    "ApiError",
    "Client",
    "Figure",
    "IonsweepError",
    "SpecError",
    "Sweep",
    "SweepFailed",
    "Unreachable",
    "__version__",
    "local",
]
