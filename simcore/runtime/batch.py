"""Trials that share a kernel, advanced in slices of time from an explicit state."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from simcore.arrays import Array, Columns
from simcore.assembly.cost import seconds_a_trial
from simcore.assembly.tracing import traced
from simcore.kernels import layout
from simcore.kernels.layout import NARROW, WIDE
from simcore.lanes.compiler import compile_program
from simcore.lanes.lowering import CAPACITY, ENTRIES, PASSES
from simcore.points.point import Point, TrialRange
from simcore.points.structure import Structure
from simcore.runtime import driver
from simcore.runtime.recorder import Recorder
from simcore.runtime.results import Result

_LOG_ENTRIES = 2048
_SPARE_ENTRIES = 80  # one step may log a spike for each input, and a last sample
_PASSES = 20_000  # some milliseconds


@lru_cache(maxsize=256)
def _compiled(structure: Structure, width: int) -> Any:
    return compile_program(traced(structure), width)


class Batch:
    """`advance` until it returns True, then take `results`.

    All ranges have one structure. If it is `paired`, they come in twos with the same trials,
    and record nothing.
    """

    def __init__(self, ranges: Sequence[TrialRange], width: int | None = None) -> None:
        self.ranges, structure = ranges, ranges[0].point.structure
        self.sizes = np.array([stop - start for _, start, stop in ranges])
        self.size = int(self.sizes.sum())
        width = width or (NARROW if self.size <= NARROW else WIDE)
        self.kernel, self.address = traced(structure), _compiled(structure, width).address
        self.recorder = Recorder(ranges, len(structure.methods))
        self.jobs = self._jobs(2 if structure.paired else 1)
        self.lanes = driver.Lanes(
            _aligned(len(self.kernel.rows), width),
            np.zeros(width, np.int64),
            np.zeros(driver.FINISHED + 1, np.int64),
            np.zeros((self.size, len(self.jobs.kept_rows))),
        )
        self.costs = self.sizes * [seconds_a_trial(part.point) for part in ranges]
        self.cpu_seconds = np.zeros(())
        self._rewind()

    @property
    def done(self) -> bool:
        return bool(self.lanes.control[driver.FINISHED] == self.size)

    @property
    def progress(self) -> float:
        rows = self.lanes.rows
        live = rows[:, rows[layout.JOB] != driver.IDLE]
        t, duration = (live[self.kernel.rows[name].index] for name in ("t", "duration"))
        return float(self.lanes.control[driver.FINISHED] + np.nansum(t / duration)) / self.size

    def advance(self, seconds: float = math.inf) -> bool:
        """Run for about this long. Where the slices fall changes no result."""
        deadline, before = time.monotonic() + seconds, time.thread_time()
        shape = _LOG_ENTRIES + _SPARE_ENTRIES, self.kernel.log_fields, self.lanes.rows.shape[1]
        log, control = _scratch(shape, threading.get_ident()), self.lanes.control
        while not self.done:
            control[[PASSES, ENTRIES, CAPACITY]] = _PASSES, 0, _LOG_ENTRIES
            driver.drive(self.address, log, self.lanes, self.jobs)
            if control[ENTRIES]:
                self.recorder.take(log[: control[ENTRIES]])
            if time.monotonic() >= deadline:
                break
        self.cpu_seconds += time.thread_time() - before
        return self.done

    def failures(self) -> list[Array]:
        """For each range, which of its trials failed. Ask once it is done."""
        return [self._failure(kept) > 0 for kept in self._kept()]

    def leave_out(self, failed: Sequence[Array]) -> None:
        """Start again if these trials of each range have added samples to a sum over trials.

        Samples are added up as they come, long before a trial fails, and cannot be taken back.
        """
        if self.recorder.leave_out(failed):
            self._rewind()

    def state(self) -> Columns:
        """All that `restore` needs to carry on, in a batch made from the same ranges."""
        return self._arrays() | self.recorder.state()

    def restore(self, state: Columns) -> None:
        for name, array in self._arrays().items():
            array[...] = state[name]
        self.recorder.restore(state)

    def results(self) -> list[Result]:
        names, first = list(self.kernel.results), len(self.kernel.results)
        keys = [evidence.key for evidence in self.kernel.evidence]
        kept = self._kept()
        trials = [
            _trials(part, dict(zip(names, x.T, strict=False)), self._failure(x))
            for part, x in zip(self.ranges, kept, strict=True)
        ]
        evidence = [dict(zip(keys, x.T[first:], strict=True)) for x in kept]
        results = self.recorder.results(trials, evidence)
        for result, share in zip(results, self.costs / self.costs.sum(), strict=True):
            result.cpu_seconds = float(self.cpu_seconds * share)
        return results

    def _arrays(self) -> Columns:
        return self.lanes._asdict() | {"cpu_seconds": self.cpu_seconds}

    def _rewind(self) -> None:
        self.lanes.rows[layout.JOB], self.lanes.rows[layout.STATUS] = driver.IDLE, layout.DONE
        self.lanes.control[:] = 0

    def _jobs(self, together: int) -> driver.Jobs:
        k, points = self.kernel, [part.point for part in self.ranges]
        groups = self.ranges[::together]
        knots = [np.concatenate([point.drive.knots, [[math.inf, 0.0, 0.0]]]) for point in points]
        draws = [
            [(x.counts[0].index, len(x.counts) * x.wanted(point), x.label) for x in k.draws]
            for point in points
        ]
        return driver.Jobs(
            together,
            first_jobs=np.cumsum([0, *self.sizes[::together] * together]),
            first_trials=np.array([part.start for part in groups], np.int64),
            sampled_below=np.array([_sampled_below(part.point) for part in groups], np.int64),
            starts=np.array([k.first_rows(point) for point in points]),
            keys=np.array([np.frombuffer(bytes.fromhex(point.stream), "<u8") for point in points]),
            draws=np.array(draws, np.int64).reshape(len(points), len(k.draws), 3),
            knots=np.concatenate(knots),
            first_knots=np.cumsum([0, *map(len, knots)]),
            kept_rows=np.array([row.index for row in (*k.results.values(), *k.evidence.values())]),
        )

    def _kept(self) -> list[Array]:
        """For each range, [trial, kept row]."""
        together = self.jobs.together
        groups = np.split(self.lanes.kept, self.jobs.first_jobs[1:-1])
        return [group[side::together] for group in groups for side in range(together)]

    def _failure(self, kept: Array) -> Array:
        """For each trial, the status that it failed with, or 0."""
        status = kept[:, 0].astype(np.int64)
        finite = np.isfinite(kept[:, : len(self.kernel.results)]).all(axis=1)
        return np.where(status == layout.DONE, ~finite * layout.DIVERGED, status)


def _trials(part: TrialRange, rows: Columns, failure: Array) -> Columns:
    window, none = part.point.window, np.zeros(len(failure))

    def by_type(name: str) -> Array:
        found = [rows.get(f"channel{c}.{name}", none) for c in range(len(part.point.counts))]
        return np.reshape(found, (len(found), len(none))).T

    spikes = rows.get("spikes", none)
    with np.errstate(all="ignore"):
        offset = rows["v_sum"] / window
        variance = np.maximum(rows["v_squares"] / window - offset**2, 0.0)
    return {
        "trial": np.arange(part.start, part.stop),
        "failure": failure,
        "spike_count": spikes.astype(np.int64),
        "latency": np.where(spikes > 0, rows.get("first_spike", none), np.nan),
        "isi_sum": rows.get("isi_sum", none),
        "isi_squares": rows.get("isi_squares", none),
        "v_mean": rows["origin"] + offset,
        "v_variance": variance,
        "open_mean": by_type("open_sum") / window,
        **{name: by_type(name) for name in ("open_time", "openings", "closings")},
    }


def _sampled_below(point: Point) -> int:
    record = point.settings.record
    return 2**62 if record.histogram or (point.settings.clamp and record.moments) else record.traces


@lru_cache(maxsize=16)
def _scratch(shape: tuple[int, ...], thread: int) -> Any:
    """A log is empty between slices, so a thread's batches can share one."""
    return _aligned(*shape)


def _aligned(*shape: int) -> Any:
    """Zeros that start on a cache line."""
    block = np.zeros(math.prod(shape) + 8)
    skip = -block.ctypes.data // 8 % 8
    return block[skip : skip + math.prod(shape)].reshape(shape)
