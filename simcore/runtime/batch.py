"""Trials that share a kernel, advanced in slices of time from an explicit state."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from simcore.arrays import Columns
from simcore.assembly.cost import seconds_a_trial
from simcore.assembly.tracing import first_rows, program_of
from simcore.kernels import layout
from simcore.kernels.layout import NARROW, WIDE
from simcore.lanes.compiler import compile_program
from simcore.lanes.lowering import CAPACITY, ENTRIES, PASSES
from simcore.methods import methods
from simcore.points.point import Point, TrialRange
from simcore.points.structure import Structure
from simcore.runtime import driver
from simcore.runtime.recorder import Recorder
from simcore.runtime.results import Result

_LOG_ENTRIES = 2048
_SPARE_ENTRIES = 80  # one step may log a spike for each input, and a last sample
_PASSES = 20_000  # some milliseconds


@lru_cache(maxsize=256)
def kernel_of(structure: Structure, width: int) -> Any:
    return compile_program(program_of(structure), width)


class Batch:
    """`advance` until it returns True, then take `results`.

    All ranges have one structure. If it is `paired`, they come in twos with the same trials,
    and record nothing.
    """

    def __init__(self, ranges: Sequence[TrialRange], width: int | None = None) -> None:
        self.ranges, structure = ranges, ranges[0].point.structure
        self.together = 2 if structure.paired else 1
        self.sizes = np.array([stop - start for _, start, stop in ranges])
        self.jobs = int(self.sizes.sum())
        width = width or (NARROW if self.jobs <= NARROW else WIDE)
        program = program_of(structure)
        self.kernel = kernel_of(structure, width)
        self.index = {name: row.index for name, row in program.rows.items()}
        self.evidence = [name for name in self.index if name.startswith((layout.PEAK, layout.SUM))]
        points = [part.point for part in ranges]
        self.channels = len(structure.methods)
        self.inputs = self._inputs(points)
        self.recorder = Recorder(ranges, self.channels)
        self.log_shape = _LOG_ENTRIES + _SPARE_ENTRIES, program.log_fields, width
        self.costs = self.sizes * [seconds_a_trial(point) for point in points]
        self.rows = _aligned(len(self.index) + 1, width)
        self.knot_of_lane = np.zeros(width, np.int64)
        self.control = np.zeros(driver.FINISHED + 1, np.int64)
        self.outputs = np.zeros((self.jobs, len(self.inputs[-1])))
        self.cpu_seconds = np.zeros(())
        self._rewind()

    @property
    def done(self) -> bool:
        return bool(self.control[driver.FINISHED] == self.jobs)

    @property
    def progress(self) -> float:
        live = self.rows[:, self.rows[layout.JOB] != driver.IDLE]
        under_way = live[self.index["t"]] / live[self.index["duration"]]
        return float(self.control[driver.FINISHED] + np.nansum(under_way)) / self.jobs

    def advance(self, seconds: float = math.inf) -> bool:
        """Run for about this long. Where the slices fall changes no result."""
        deadline, before = time.monotonic() + seconds, time.thread_time()
        log = _scratch(self.log_shape, threading.get_ident())
        while not self.done:
            self.control[[PASSES, ENTRIES, CAPACITY]] = _PASSES, 0, _LOG_ENTRIES
            driver.drive(
                *(self.kernel.address, self.rows, log, self.control, self.knot_of_lane),
                *(self.together, self.jobs, *self.inputs, self.outputs),
            )
            if self.control[ENTRIES]:
                self.recorder.take(log[: self.control[ENTRIES]])
            if time.monotonic() >= deadline:
                break
        self.cpu_seconds += time.thread_time() - before
        return self.done

    def failures(self) -> list[Any]:
        """For each part, which of its trials failed. Ask once it is done."""
        return [_failure(outputs) > 0 for outputs in self._outputs()]

    def leave_out(self, failed: Sequence[Any]) -> None:
        """Start again if these trials of each part have left samples in moments or histograms.

        Samples are added up as they come, long before a trial fails, and cannot be taken back.
        """
        if self.recorder.leave_out(failed):
            self._rewind()

    def _rewind(self) -> None:
        self.rows[layout.JOB], self.rows[layout.STATUS] = driver.IDLE, layout.DONE
        self.control[:] = 0

    def state(self) -> Columns:
        """All that `restore` needs to carry on, in a batch made from the same ranges."""
        return {name: getattr(self, name) for name in self._STATE} | self.recorder.state()

    def restore(self, state: Columns) -> None:
        for name in self._STATE:
            getattr(self, name)[...] = state[name]
        self.recorder.restore(state)

    _STATE = ("rows", "knot_of_lane", "control", "outputs", "cpu_seconds")

    def results(self) -> list[Result]:
        outputs = self._outputs()
        trials = [self._trials(*each) for each in zip(self.ranges, outputs, strict=True)]
        first = self.outputs.shape[1] - len(self.evidence)
        evidence = [dict(zip(self.evidence, x[:, first:].T, strict=True)) for x in outputs]
        results = self.recorder.results(trials, evidence)
        for result, share in zip(results, self.costs / self.costs.sum(), strict=True):
            result.cpu_seconds = float(self.cpu_seconds * share)
        return results

    def _outputs(self) -> list[Any]:
        """Paired jobs alternate; put each part's together."""
        groups = np.split(
            self.outputs, np.cumsum(self.sizes)[self.together - 1 : -1 : self.together]
        )
        return [group[side :: self.together] for group in groups for side in range(self.together)]

    def _inputs(self, points: Sequence[Point]) -> tuple[Any, ...]:
        """The driver's arguments from `ranges` to `outputs`."""
        spare = len(self.index)
        templates = np.zeros((len(points), spare + 1))
        for template, point in zip(templates, points, strict=True):
            rows = first_rows(point)
            template[[self.index.get(name, spare) for name in rows]] = list(rows.values())
        templates[:, spare] = 0.0
        first_jobs = np.cumsum(self.sizes) - self.sizes
        ranges = [
            (i, start, job, job + (stop - start) * self.together, _sampled_below(point))
            for i, ((point, start, stop), job) in enumerate(
                zip(self.ranges, first_jobs, strict=True)
            )
        ]
        closing = [[math.inf, 0.0, 0.0]]
        knots = [np.concatenate([point.drive.knots, closing]) for point in points]
        names = [f"channel{c}.{x}" for x in layout.CHANNEL_OUTPUTS for c in range(self.channels)]
        return (
            np.array(ranges[:: self.together], np.int64),
            templates,
            np.array([np.frombuffer(bytes.fromhex(point.stream), "<u8") for point in points]),
            np.array([self._draws(point) for point in points], np.int64).reshape(
                len(points), -1, 3
            ),
            np.concatenate(knots),
            np.cumsum([0, *map(len, knots)]),
            np.array(
                [self.index.get(name, spare) for name in (*layout.OUTPUTS, *names, *self.evidence)]
            ),
        )

    def _draws(self, point: Point) -> list[tuple[int, int, int]]:
        """For each population: its first row, the states to draw, and which random words to use."""
        draws = [(0, 0, 0)]
        for c, treatment in enumerate(point.structure.methods):
            gating, noisy = methods()[treatment.name].gating, treatment.states != "mean"
            for p, start in enumerate(point.starts[c]):
                drawn = (
                    noisy and not start.given and gating.is_drawn(treatment.populations[p].scheme)
                )
                states = len(start.shares) if drawn else 0
                draws.append(
                    (self.index[f"channel{c}.population{p}.state0"], states, (c << 32) + (p << 16))
                )
        return draws

    def _trials(self, part: TrialRange, outputs: Any) -> Columns:
        own = dict(zip(layout.OUTPUTS, outputs.T, strict=False))
        shape = len(outputs), len(layout.CHANNEL_OUTPUTS), self.channels
        by_channel = (
            outputs[:, len(own) :][:, : math.prod(shape[1:])].reshape(shape).transpose(1, 0, 2)
        )
        opened, open_time, openings, closings = by_channel
        window = part.point.window
        with np.errstate(all="ignore"):
            offset = own["v_sum"] / window
            variance = np.maximum(own["v_squares"] / window - offset**2, 0.0)
        return {
            "trial": np.arange(part.start, part.stop),
            "failure": _failure(outputs),
            "spike_count": own["spikes"].astype(np.int64),
            "latency": np.where(own["spikes"] > 0, own["first_spike"], np.nan),
            "isi_sum": own["isi_sum"],
            "isi_squares": own["isi_squares"],
            "v_mean": own["origin"] + offset,
            "v_variance": variance,
            "open_mean": opened / window,
            "open_time": open_time,
            "openings": openings,
            "closings": closings,
        }


def _failure(outputs: Any) -> Any:
    """For each trial, the status that it failed with, or 0."""
    status = outputs[:, layout.OUTPUTS.index("status")].astype(np.int64)
    finite = np.isfinite(outputs[:, : len(layout.OUTPUTS)]).all(axis=1)
    return np.where(status == layout.DONE, ~finite * layout.DIVERGED, status)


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
