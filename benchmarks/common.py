"""The work that benchmarks share, and how they print."""

import time
import warnings

import simcore

SQUID = {
    "model": "hodgkin_huxley",
    "channels": {"na": 3000, "k": 900},
    "dt": 0.005,
    "duration": 1000,
}
MORRIS_LECAR = {"model": "morris_lecar", "stimulus": {"kind": "constant", "amplitude": 100}}
RANVIER = {
    "model": "ranvier",
    "method": "langevin",
    "dt": 0.001,
    "duration": 1,
    "stimulus": {"kind": "pulse", "width": 0.1, "amplitude": 5.7},
}


def timed(settings):
    """The CPU seconds of a whole call, its kernel already compiled, and its result."""
    brief = {"duration": settings["duration"] / 1000, "burn_in": 0}
    with warnings.catch_warnings(action="ignore", category=simcore.SimulationWarning):
        simcore.simulate(**settings | brief | {"trials": min(settings.get("trials", 1), 8)})
        before = time.process_time()
        result = simcore.simulate(**settings)
    return time.process_time() - before, result


def heading(*columns):
    print()
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    texts = (
        f"{x:,.0f}"
        if isinstance(x, float) and x >= 100
        else f"{x:.3g}"
        if isinstance(x, float)
        else x
        for x in cells
    )
    print("|", " | ".join(map(str, texts)), "|", flush=True)
