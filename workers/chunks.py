"""Running one chunk for a slice of time, and the file that it becomes.

A chunk file has a row for each piece: a run of trials of one point. Its bulk is in list columns.
"""

from __future__ import annotations

import io
import json
import time
import zipfile
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from simcore.checks import flags_of
from simcore.points.point import TrialRange
from simcore.runtime.results import Result, Solution
from simcore.statistics.outcome import Outcome
from workers.job import Job
from workers.store import Damaged

if TYPE_CHECKING:
    from simcore.runtime.simulation import Simulation

SLICE_SECONDS = 1.6

_REALS, _WHOLES = pa.large_list(pa.float64()), pa.large_list(pa.int64())
CHUNK = pa.schema(
    {
        "cpu_seconds": pa.float64(),
        "side_seconds": pa.float64(),
        "failures": _WHOLES,  # trials by cause, from "none"
        "features": pa.string(),
        "tally": _REALS,
        "evidence": pa.string(),
        "solution": pa.string(),
        "flags": pa.string(),  # if these are all of the point's trials
        "failed": pa.large_list(pa.bool_()),
        "spike_count": _WHOLES,
        "latency": _REALS,
        "v_mean": _REALS,
        "spike_trial": _WHOLES,
        "spike_time": _REALS,
        "traces": _REALS,  # trial, time, v and each open count, column after column
        "moments": _REALS,
        "histogram": _REALS,
    }
)


def run_chunk(job: Job, name: str, pieces: list[dict[str, Any]]) -> float:
    """Returns how much of the chunk is done. At 1 it is stored; below, call again."""
    from simcore.runtime.simulation import Simulation  # the service itself never loads numba

    rows = _reused(job, pieces)
    missing = [i for i in range(len(pieces)) if i not in rows]
    ranges = [
        TrialRange(job.spec.point(piece["point"], piece["range"]), piece["start"], piece["stop"])
        for piece in (pieces[i] for i in missing)
    ]
    simulation, checkpoint = Simulation(ranges), job.work(f"checkpoints/{name}.npz")
    began = time.monotonic()
    restored = _restore(job, checkpoint, simulation)
    # Long traces make a checkpoint dear; keep it to a small share of the slice.
    if not simulation.advance(SLICE_SECONDS + 10 * (time.monotonic() - began) * restored):
        with job.store.writing(checkpoint) as file:
            np.savez(file, allow_pickle=False, **simulation.state())
        return min(simulation.progress, 0.999)
    for i, part, result in zip(missing, ranges, simulation.results(), strict=True):
        rows[i] = _solved(part, result) if isinstance(result, Solution) else _sampled(part, result)
    table = pa.Table.from_pylist([rows[i] for i in range(len(pieces))], CHUNK)
    job.store.write_table(job.chunk_path(name), table)
    if restored:
        job.store.remove(checkpoint)
    return 1.0


def _reused(job: Job, pieces: list[dict[str, Any]]) -> dict[int, dict[str, Any]]:
    """Copies from an older sweep. What has gone from it since is computed after all."""
    rows = {}
    for source in {piece["source"] for piece in pieces} - {None}:
        with suppress(Damaged):
            older = job.store.read_table(source)
            for i, piece in enumerate(pieces):
                if piece["source"] == source:
                    rows[i] = {c: unpacked(older[c][piece["source_row"]]) for c in CHUNK.names}
    return rows


def unpacked(cell: pa.Scalar) -> Any:
    listed = cell.is_valid and isinstance(cell, pa.LargeListScalar)
    return cell.values.to_numpy(zero_copy_only=False) if listed else cell.as_py()


def _restore(job: Job, checkpoint: str, simulation: Simulation) -> bool:
    try:
        with np.load(io.BytesIO(job.store.read(checkpoint))) as file:
            state = dict(file)
    except (Damaged, ValueError, EOFError, zipfile.BadZipFile):
        return False
    return simulation.restore(state)


def _sampled(part: TrialRange, result: Result) -> dict[str, Any]:
    trials, spikes, traces = result.trials, result.spikes, result.traces
    outcome, failed = Outcome.of(part.point, result), trials["failure"] > 0
    # Checked here if it can be, since the merge is one task and these are many.
    whole = (part.start, part.stop) == (0, part.point.settings.trials)
    kept = ~failed[spikes["trial"] - part.start]
    return {
        "cpu_seconds": result.cpu_seconds + result.side_seconds,
        "side_seconds": result.side_seconds,
        "failures": np.bincount(trials["failure"]),
        "features": " ".join(outcome.tally.names),
        "tally": outcome.tally.packed(),
        "evidence": json.dumps(outcome.evidence),
        "flags": json.dumps(flags_of(part.point, outcome)) if whole else None,
        "failed": failed,
        **{name: trials[name] for name in ("spike_count", "latency", "v_mean")},
        "spike_trial": spikes["trial"][kept],
        "spike_time": spikes["time"][kept],
        "traces": np.concatenate([traces["trial"], traces["time"], traces["v"], *traces["open"].T]),
        "moments": result.moments.ravel(),
        "histogram": result.histogram.ravel().astype(float),
    }


def _solved(part: TrialRange, solution: Solution) -> dict[str, Any]:
    return {
        "cpu_seconds": solution.cpu_seconds,
        "side_seconds": 0.0,
        "solution": json.dumps(solution.measures),
        "flags": json.dumps([*solution.flags, *flags_of(part.point, None)]),
        "moments": solution.moments.ravel(),
        "histogram": solution.histogram.ravel(),
    }
