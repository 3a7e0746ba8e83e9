"""Large sweeps and many clients: the service's memory, how time grows, and its latency."""

import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import psutil

import ionsweep
from benchmarks.common import MORRIS_LECAR, RANVIER, heading, row
from benchmarks.throughput import ENDLESS

BRIEF = RANVIER | {"duration": 0.3}
SIZES = {
    "points": (
        100_000,
        lambda n: BRIEF | {"sweep": {"stimulus.amplitude": {"start": 5, "stop": 6.5, "num": n}}},
    ),
    "trials": (10_000_000, lambda n: BRIEF | {"trials": n}),
    "ms of one histogram": (
        10_000_000,
        lambda n: (
            MORRIS_LECAR
            | {
                "method": "exact",
                "duration": n,
                "trials": 16,
                "record": {"every": 1, "spikes": False, "histogram": True},
            }
        ),
    ),
}
POLLERS, POLLS_A_SECOND, POLLING_SECONDS = 20, 10, 15


def measure(client, spec):
    """Seconds to the downloaded tables, and the peak MB of the service and of any worker."""
    (service,), peaks, done = psutil.Process().children(), [0, 0], threading.Event()

    def watch():
        while not done.wait(0.2):
            with suppress(psutil.Error):
                workers = [
                    p for p in service.children(recursive=True) if p.name().startswith("ray::")
                ]
                for i, group in enumerate(([service], workers)):
                    peaks[i] = max(peaks[i], *(p.memory_info().rss / 1e6 for p in group))

    threading.Thread(target=watch).start()
    before = time.monotonic()
    try:
        with tempfile.TemporaryDirectory() as folder:
            client.submit(spec).wait(progress=False).download(folder)
    finally:
        done.set()
    return time.monotonic() - before, *peaks


def poll(sweep):
    waits, end = [], time.monotonic() + POLLING_SECONDS
    while (before := time.monotonic()) < end:
        sweep.refresh()
        waits.append(time.monotonic() - before)
        time.sleep(1 / POLLS_A_SECOND)
    return waits


def main():
    heading("size", "seconds", "over a tenth of it", "service (MB)", "largest worker (MB)")
    with ionsweep.local(workers=2) as client:
        for unit, (size, spec) in SIZES.items():
            measure(client, spec(size // 1000))
            tenth = None
            for n in (size // 10, size):
                seconds, *peaks = measure(client, spec(n))
                row(f"{n:,} {unit}", seconds, seconds / tenth if tenth else "", *peaks)
                tenth = seconds
        endless = client.submit(ENDLESS)
        time.sleep(3)
        with ThreadPoolExecutor(POLLERS) as pool:
            waits = np.concatenate(list(pool.map(poll, [endless] * POLLERS))) * 1000
    heading(f"status for {POLLERS} pollers, both cores busy", "median (ms)", "99th percentile (ms)")
    row(f"{len(waits):,} requests", *np.percentile(waits, [50, 99]))
