"""What a batch of trials has recorded so far."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from simcore.arrays import Array, Columns
from simcore.kernels import layout
from simcore.points.point import TrialRange
from simcore.points.voltage_range import histogram_range
from simcore.runtime import collect
from simcore.runtime.results import HISTOGRAM_BLOCKS, Result, histogram_segments, moment_groups


class Recorder:
    def __init__(self, ranges: Sequence[TrialRange], channels: int) -> None:
        self.channels = channels
        self.plans = np.zeros((len(ranges), collect.BLOCKS + 1))
        job = moment = 0
        for plan, part in zip(self.plans, ranges, strict=True):
            point, start, stop = part
            record, samples = point.settings.record, point.samples - point.first_measured
            groups = moment_groups(part)
            plan[: collect.BINS] = (
                *(job, start, record.spikes, record.traces),
                *(point.first_measured, samples, moment, groups),
            )
            if record.histogram:
                bins = record.histogram.bins, *histogram_range(point)
                plan[collect.BINS :] = *bins, histogram_segments(point), HISTOGRAM_BLOCKS
            job, moment = job + stop - start, moment + groups * samples
        self.left_out = np.zeros(job, np.bool_)
        """For each job, whether its samples are kept out of moments and histograms."""
        self.moments = np.zeros((moment, 1 + 2 * channels))
        self._clear()

    def _clear(self) -> None:
        self.spikes = [np.empty((0, 2))]
        self.traces = [np.empty((0, layout.LOG_OPEN + self.channels))]
        self.moments = np.zeros_like(self.moments)
        self.keys = np.zeros((1, 3 + self.channels), np.int64)
        self.counts, self.occupied = np.zeros(1, np.int64), 0

    def leave_out(self, failed: Sequence[Array]) -> bool:
        """True if any of each part's `failed` trials has been counted. All is then forgotten."""
        sums = self.plans[:, collect.GROUPS] + self.plans[:, collect.BINS] > 0
        wanted = np.concatenate([x & summed for x, summed in zip(failed, sums, strict=True)])
        if np.array_equal(wanted, self.left_out):
            return False
        self.left_out = wanted
        self._clear()
        return True

    def take(self, log: Array) -> None:
        most = len(log) * log.shape[2]
        if self.plans[:, collect.BINS].any() and 1.5 * (self.occupied + most) > len(self.counts):
            self._resize(2 * (self.occupied + most))
        spikes, traces = np.empty((most, 2)), np.empty((most, log.shape[1]))
        spiked, traced, occupied = collect.collect(
            log,
            self.plans,
            self.left_out,
            spikes,
            traces,
            self.moments,
            self.keys,
            self.counts,
            self.keys[0].copy(),
        )
        self.occupied += occupied
        if spiked:
            self.spikes.append(spikes[:spiked].copy())
        if traced:
            self.traces.append(traces[:traced].copy())

    def _resize(self, slots: int) -> None:
        old, size = (self.keys, self.counts), 1 << slots.bit_length()
        self.keys = np.zeros((size, self.keys.shape[1]), np.int64)
        self.counts = np.zeros(size, np.int64)
        collect.rehash(*old, self.keys, self.counts)

    def state(self) -> Columns:
        self.spikes, self.traces = [np.concatenate(self.spikes)], [np.concatenate(self.traces)]
        used = self.counts > 0
        return {
            "spikes": self.spikes[0],
            "traces": self.traces[0],
            "moments": self.moments,
            "left_out": self.left_out,
            "keys": self.keys[used],
            "counts": self.counts[used],
        }

    def restore(self, state: Columns) -> None:
        self.spikes, self.traces = [state["spikes"]], [state["traces"]]
        self.moments, self.keys, self.counts = state["moments"], state["keys"], state["counts"]
        self.left_out, self.occupied = state["left_out"], len(self.counts)
        self._resize(2 * self.occupied)

    def results(self, trials: Sequence[Columns], evidence: Sequence[Columns]) -> list[Result]:
        """One for each part, given its trials' own results."""
        state = self.state()
        first_jobs = self.plans[1:, collect.FIRST_JOB]
        spikes, traces = (_split(state[name], first_jobs) for name in ("spikes", "traces"))
        bins = np.column_stack([state["keys"], state["counts"]])
        histograms = _split(bins[np.lexsort(bins.T[::-1])], np.arange(1, len(self.plans)))
        results = []
        for i, plan in enumerate(self.plans.astype(np.int64).tolist()):
            shift = plan[collect.FIRST_TRIAL] - plan[collect.FIRST_JOB]
            at, groups, samples = (
                plan[j] for j in (collect.MOMENTS_AT, collect.GROUPS, collect.SAMPLES)
            )
            moments = self.moments[at : at + groups * samples]
            results.append(
                Result(
                    trials[i],
                    {"trial": spikes[i][:, 0].astype(np.int64) + shift, "time": spikes[i][:, 1]},
                    {
                        "trial": traces[i][:, layout.LOG_JOB].astype(np.int64) + shift,
                        "time": traces[i][:, layout.LOG_TIME],
                        "v": traces[i][:, layout.LOG_VOLTAGE],
                        "open": traces[i][:, layout.LOG_OPEN :],
                    },
                    moments.reshape(groups, samples if groups else 0, self.moments.shape[1]),
                    histograms[i][:, 1:],
                    evidence[i],
                )
            )
        return results


def _split(records: Array, firsts: Array) -> list[Array]:
    """By their first column, keeping their order within it."""
    records = records[np.argsort(records[:, 0], kind="stable")]
    return np.split(records, np.searchsorted(records[:, 0], firsts))
