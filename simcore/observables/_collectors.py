"""What reads a kernel's log. The log is [entry, field, lane], as `layout` has it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from simcore.arrays import Array, Columns
from simcore.kernels import layout
from simcore.points.point import TrialRange


class Collector:
    """Gathers one observable for a batch, whose jobs are the trials of `ranges` in order."""

    def __init__(self, ranges: Sequence[TrialRange], wanted: Array) -> None:
        """`wanted` says for each job whether to gather it."""
        self.ranges, self.channels = ranges, len(ranges[0].point.counts)
        self.logged = self.channels + len(ranges[0].point.structure.logged)
        """The fields of a sample from `LOG_OPEN` on."""
        self.sizes = [stop - start for _, start, stop in ranges]
        self.first_jobs = np.cumsum([0, *self.sizes])
        self.trials = np.arange(len(wanted)) + self.by_job(
            [x.start for x in ranges] - self.first_jobs[:-1]
        )
        self.wanted = np.append(wanted, False)
        """The job of an empty entry is -1, which picks the last."""

    def by_job(self, by_range: Any) -> Array:
        return np.repeat(by_range, self.sizes)

    def take(self, log: Array) -> None:
        raise NotImplementedError

    def state(self) -> Columns:
        """All that `restore` needs, under the same names at any time."""
        raise NotImplementedError

    def restore(self, state: Columns) -> None:
        raise NotImplementedError

    def results(self) -> list[Columns]:
        """One for each range."""
        raise NotImplementedError


class EntryCollector(Collector):
    """Keeps some of the entries as they are."""

    def __init__(self, ranges: Sequence[TrialRange], wanted: Array) -> None:
        super().__init__(ranges, wanted)
        self.fields = layout.LOG_OPEN + self.logged
        self.kept: list[Array] = []

    def selects(self, log: Array) -> Array:
        """[entry, lane]"""
        raise NotImplementedError

    def columns(self, entries: Array) -> Columns:
        """Of entries [entry, field], beside their `trial`."""
        raise NotImplementedError

    def take(self, log: Array) -> None:
        entry, lane = np.nonzero(self.selects(log))
        wanted = self.wanted[log[entry, layout.LOG_JOB, lane].astype(np.intp)]
        if wanted.any():
            self.kept.append(log[entry[wanted], : self.fields, lane[wanted]])

    def state(self) -> Columns:
        self.kept = [np.concatenate([np.empty((0, self.fields)), *self.kept])]
        return {"entries": self.kept[0]}

    def restore(self, state: Columns) -> None:
        self.kept = [state["entries"]]

    def results(self) -> list[Columns]:
        return [
            {"trial": self.trials[own[:, layout.LOG_JOB].astype(np.intp)], **self.columns(own)}
            for own in split_by_first(self.state()["entries"], self.first_jobs[1:-1])
        ]


def split_by_first(records: Array, firsts: Array) -> list[Array]:
    """By their first column, keeping their order within it."""
    records = records[np.argsort(records[:, 0], kind="stable")]
    return np.split(records, np.searchsorted(records[:, 0], firsts))
