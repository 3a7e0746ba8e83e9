"""The merge on S3: moto on loopback, behind a proxy that adds 20 ms to each request."""

import tempfile
import threading
import time
from pathlib import Path

from benchmarks.common import RANVIER, SQUID, heading, row
from tests.faulty_s3 import BUCKET, faulty_s3
from tests.support import Service

# With the least chunk that can be asked for, each has eight trials.
CHUNKS = {
    "2000 points of one chunk": RANVIER | {"trials": 8, "sweep": {"seed": list(range(2000))}},
    "20 points of 100 chunks": RANVIER | {"trials": 800, "sweep": {"seed": list(range(20))}},
}
GIGABYTE = SQUID | {"method": "langevin", "duration": 1000, "trials": 480}
GIGABYTE |= {"record": {"traces": True, "every": 0.01}}


def largest_worker(service, sweep):
    """The most memory that one has while the sweep is merged, in MB."""
    peak, done = 0, threading.Event()
    threading.Thread(target=lambda: (sweep.wait(progress=False), done.set())).start()
    while not done.wait(0.05):
        if sweep.status["stage"] == "merging":
            peak = max(peak, *(each.memory_info().rss for each in service.workers()))
    return peak / 1e6


def main():
    heading("on S3, at 20 ms a request", "measured", "target")
    with faulty_s3() as s3, tempfile.TemporaryDirectory() as folder:
        s3.latency = 0.02
        for i, (name, spec) in enumerate([*CHUNKS.items(), ("", GIGABYTE)]):
            env = s3.env | {"IONSWEEP_CHUNK_SECONDS": 1e-9 if name else 1}
            with Service(
                Path(folder), "--workers", 2, env=env, data=f"s3://{BUCKET}/{i}"
            ) as service:
                s3.requests.clear()
                sweep = service.client.submit(spec)
                if not name:
                    peak = largest_worker(service, sweep)
                    path = f"/{BUCKET}/{i}/sweeps/{sweep.id}/tables/traces.parquet"
                    size = int(dict(s3.direct("HEAD", path)[1])["Content-Length"])
                    row(
                        f"largest worker (MB), writing a table of {size / 1e9:.2f} GB",
                        peak,
                        "under 600",
                    )
                    continue
                sweep.wait(progress=False)
                landed = [
                    at for method, path, at in s3.requests if method == "PUT" and "/chunks/" in path
                ]
                label = f"from the last of {len(landed):,} chunks to succeeded (s), {name}"
                row(label, time.monotonic() - landed[-1], "under 15")
