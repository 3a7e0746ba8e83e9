"""A sweep's stored chunks, read back point by point."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from simcore.arrays import Array
from simcore.checks import flags_of
from simcore.flags import Flag
from simcore.points.point import Point
from simcore.runtime.results import MOMENT_GROUPS
from simcore.statistics.histograms import Histogram
from simcore.statistics.moments import mean_and_variance
from simcore.statistics.outcome import Outcome
from simcore.statistics.tally import Tally
from workers.chunks import unpacked
from workers.job import Job
from workers.store import Damaged

_SUMMARY = (
    *("cpu_seconds", "side_seconds", "flags", "solution"),
    *("failures", "features", "tally", "evidence"),
)


class LostChunk(Damaged):
    """A chunk was damaged and has been removed, so that it is computed again."""


@dataclass
class Summary:
    cpu_seconds: float = 0.0
    side_seconds: float = 0.0
    outcome: Outcome | None = None
    """None for a solved point."""
    solution: dict[str, float] = field(default_factory=dict)
    flags: list[Flag] | None = None
    """None until they have been worked out."""

    @property
    def trials(self) -> int:
        return self.outcome.trials if self.outcome else 0

    @property
    def sound(self) -> bool:
        """Whether it has statistics."""
        return self.outcome.sound if self.outcome else bool(self.solution)

    @property
    def tally(self) -> Tally | None:
        return self.outcome.tally if self.outcome and self.sound else None


def round_path(job: Job, number: int) -> str:
    return job.work(f"round-{number}.parquet")


class Results:
    def __init__(self, job: Job, rounds: int | None = None) -> None:
        self.job = job
        self.survey = job.store.read_table(job.work("points.parquet"))
        self.rounds = [job.store.read_table(round_path(job, 0))]
        while len(self.rounds) != rounds and job.store.exists(round_path(job, len(self.rounds))):
            self.rounds.append(job.store.read_table(round_path(job, len(self.rounds))))
        pieces = pa.concat_tables(self.rounds)
        chunks = pieces["chunk"].to_numpy()
        _, firsts, which = np.unique(chunks, return_index=True, return_inverse=True)
        order = np.lexsort([pieces["start"], pieces["point"]])
        self.pieces = pieces.take(order).combine_chunks()
        """In order of point and trial."""
        self.chunks, self.rows = chunks[order], (np.arange(len(chunks)) - firsts[which])[order]
        self._firsts = np.searchsorted(self.pieces["point"], np.arange(len(self.survey) + 1))
        self._read = lru_cache(maxsize=len(self.rounds) + 3)(self._read_chunk)
        self.point = lru_cache(maxsize=256)(self._point)
        self.summary = lru_cache(maxsize=256)(self._summary)

    def __len__(self) -> int:
        return len(self.survey)

    @cached_property
    def channels(self) -> list[str]:
        """Every channel type that any point has."""
        return sorted(self.survey[":channels"].combine_chunks().flatten().unique().to_pylist())

    def runs(self, *columns: str) -> Iterator[tuple[pa.Table, pa.Table]]:
        """All pieces in order, as many at a time as stand together in a chunk, with their data."""
        apart = (self.chunks[1:] != self.chunks[:-1]) | (np.diff(self.rows) != 1)
        firsts = np.flatnonzero(np.r_[True, apart])
        for first, size in zip(firsts, np.diff(firsts, append=len(self.rows)), strict=True):
            data = self._read(self.chunks[first], columns).slice(self.rows[first], size)
            yield self.pieces.slice(first, size), data

    def parts(self, index: int, *columns: str) -> Iterator[list[Any]]:
        """These columns of each piece of one point."""
        for i in range(self._firsts[index], self._firsts[index + 1]):
            chunk = self._read(self.chunks[i], columns)
            yield [unpacked(column[self.rows[i]]) for column in chunk.columns]

    def _summary(self, index: int) -> Summary:
        s = Summary()
        for seconds, side_seconds, flags, solved, *sampled in self.parts(index, *_SUMMARY):
            s.cpu_seconds, s.side_seconds = s.cpu_seconds + seconds, s.side_seconds + side_seconds
            s.flags = [Flag(*flag) for flag in json.loads(flags)] if flags else None
            if solved:
                s.solution = json.loads(solved)
                continue
            failures, features, packed, evidence = sampled
            outcome = Outcome(
                +Counter(dict(enumerate(failures[1:].tolist(), 1))),
                Tally.unpacked(tuple(features.split()), packed),
                json.loads(evidence),
            )
            s.outcome = s.outcome + outcome if s.outcome else outcome
        return s

    def flags(self, index: int) -> list[Flag]:
        s = self.summary(index)
        if s.flags is None:
            s.flags = flags_of(self.point(index), s.outcome)
        return s.flags

    def spikes(self, index: int) -> tuple[Any, Array]:
        """Trial numbers and times, in order."""
        trials, times = zip(*self.parts(index, "spike_trial", "spike_time"), strict=True)
        return np.concatenate(trials), np.concatenate(times)

    def moments(self, index: int) -> tuple[Array, Array, Array | None]:
        """Means and variances by [sample, channel type], and if sampled, `Result.moments`."""
        point = self.point(index)
        samples, channels = point.samples - point.first_measured, len(point.counts)
        parts = (flat for (flat,) in self.parts(index, "moments"))
        if not point.sampled:
            solved = next(parts).reshape(samples, 2 * channels)
            return solved[:, :channels], solved[:, channels:], None
        groups: list[Array] = []
        each = (group for flat in parts for group in flat.reshape(-1, samples, 1 + 2 * channels))
        for i, group in enumerate(each):
            if i < MOMENT_GROUPS:
                groups.append(group)
            else:
                groups[i % MOMENT_GROUPS] = groups[i % MOMENT_GROUPS] + group
        return *mean_and_variance(np.sum(groups, axis=0)), np.array(groups)

    def histogram(self, index: int) -> Histogram:
        return Histogram.of(self.point(index), (flat for (flat,) in self.parts(index, "histogram")))

    def _point(self, index: int) -> Point:
        return self.job.spec.point(index, self.survey[":range"][index].as_py())

    def _read_chunk(self, name: str, columns: tuple[str, ...]) -> pa.Table:
        path = self.job.chunk_path(name)
        try:
            return self.job.store.read_table(path, list(columns)).select(list(columns))
        except Damaged as error:
            self._remove_damaged()
            self.job.store.remove(path)
            raise LostChunk(str(error)) from None

    def _remove_damaged(self) -> None:
        """Where one chunk is damaged others may be, and one more pass should repair them all."""
        for path in map(self.job.chunk_path, set(self.chunks)):
            try:
                self.job.store.read_table(path)
            except Damaged:
                self.job.store.remove(path)
