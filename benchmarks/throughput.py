"""What the service adds to the kernels, and how quickly it answers."""

import statistics
import time

import psutil

import ionsweep
from benchmarks.common import MORRIS_LECAR, RANVIER, SQUID, heading, row

MINUTE = SQUID | {"method": "langevin", "trials": 800, "sweep": {"seed": list(range(16))}}
ENDLESS = SQUID | {"method": "langevin", "duration": "20000 s", "trials": 32}
ESTIMATED = [
    MINUTE | {"trials": 40},
    RANVIER | {"trials": 20_000, "sweep": {"method": ["langevin", "markov", "exact"]}},
    MORRIS_LECAR | {"duration": "20 s", "trials": 64, "sweep": {"method": ["exact", "rtc"]}},
]


def run(client, spec):
    """Seconds from submission to the table, and those spent in kernels."""
    before = time.monotonic()
    kernels = sum(
        client.submit(spec).wait(progress=False).table("points")["cpu_seconds"].to_pylist()
    )
    return time.monotonic() - before, kernels


def seconds_until_idle(sweep):
    workers = [p for p in psutil.Process().children(recursive=True) if p.name() == "ray::_perform"]
    before = time.monotonic()
    sweep.cancel()
    psutil.wait_procs(workers, timeout=30)
    return time.monotonic() - before


def main():
    heading("through REST", "measured", "target")
    walls = {}
    for workers in (1, 2):
        with ionsweep.local(workers=workers) as client:
            run(client, MINUTE | {"trials": 8})
            walls[workers], kernels = run(client, MINUTE)
            if workers == 2:
                row(
                    f"share of wall time x cores in kernels ({kernels:.0f} s)",
                    kernels / walls[2] / 2,
                    0.9,
                )
                row("two workers over one", walls[1] / walls[2], 1.8)
                responsiveness(client)


def responsiveness(client):
    tiny = [run(client, RANVIER | {"trials": 8, "seed": seed})[0] for seed in range(11)]
    row("a tiny sweep, submit to table (s, median)", statistics.median(tiny), "under 0.5")
    for spec in ESTIMATED:
        ratio = client.estimate(spec)["cpu_seconds"] / run(client, spec)[1]
        row(f"estimated over measured CPU time, {spec['model']}", ratio, "1/3 to 3")
    endless = client.submit(ENDLESS)
    time.sleep(3)
    row("a tiny sweep behind an endless one (s)", run(client, RANVIER)[0], "seconds")
    row("from cancel to free CPUs (s)", seconds_until_idle(endless), "under 2")
