"""A sweep's stored chunks, read back point by point."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Sequence
from functools import lru_cache, reduce
from itertools import starmap

import numpy as np
import pyarrow as pa

from simcore.arrays import Columns
from simcore.checks import flags_of
from simcore.flags import Flag
from simcore.points.point import Point
from simcore.statistics.summary import Summary
from workers.grid.grid import Grid, ranged
from workers.storage.chunk_file import SUMMARY, arrays_at, read_group, summary_at
from workers.storage.folder import SweepFolder
from workers.storage.store import Damaged


class LostChunk(Damaged):
    """A chunk was damaged and has been removed, so that it is computed again."""


def round_path(folder: SweepFolder, number: int) -> str:
    return folder.work(f"round-{number}.parquet")


class Results:
    def __init__(self, folder: SweepFolder, grid: Grid, rounds: int | None = None) -> None:
        self.folder, self.grid = folder, grid
        self.survey = folder.store.read_table(folder.work("points.parquet"))
        self.rounds = [folder.store.read_table(round_path(folder, 0))]
        while len(self.rounds) != rounds and folder.store.exists(
            round_path(folder, len(self.rounds))
        ):
            self.rounds.append(folder.store.read_table(round_path(folder, len(self.rounds))))
        pieces = pa.concat_tables(self.rounds)
        chunks = pieces["chunk"].to_numpy()
        _, firsts, which = np.unique(chunks, return_index=True, return_inverse=True)
        order = np.lexsort([pieces["start"], pieces["point"]])
        self.pieces = pieces.take(order).combine_chunks()
        """In order of point and trial."""
        self.chunks, self.rows = chunks[order], (np.arange(len(chunks)) - firsts[which])[order]
        self._firsts = np.searchsorted(self.pieces["point"], np.arange(len(self.survey) + 1))
        self._read = lru_cache(maxsize=len(self.rounds) + 3)(self._read_chunk)
        self.summary = lru_cache(maxsize=256)(self._summary)

    def __len__(self) -> int:
        return len(self.survey)

    def distinct(self, names: str) -> list[str]:
        return sorted(self.survey[f":{names}"].combine_chunks().flatten().unique().to_pylist())

    def recording(self, name: str) -> list[int]:
        return [i for i, names in enumerate(self.survey[":recorded"].to_pylist()) if name in names]

    def runs(self, group: str) -> Iterator[tuple[pa.Table, pa.Table]]:
        """All pieces in order, as many at a time as stand together in a chunk, with their data."""
        apart = (self.chunks[1:] != self.chunks[:-1]) | (np.diff(self.rows) != 1)
        firsts = np.flatnonzero(np.r_[True, apart])
        for first, size in zip(firsts, np.diff(firsts, append=len(self.rows)), strict=True):
            data = self._read(self.chunks[first], group).slice(self.rows[first], size)
            yield self.pieces.slice(first, size), data

    def parts(self, index: int, group: str) -> Iterator[Columns]:
        """What each piece of one point has of an observable."""
        return starmap(arrays_at, self._places(index, group))

    def whole(self, index: int, group: str) -> Columns:
        """Those parts, end to end."""
        parts = list(self.parts(index, group))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def flags(self, index: int) -> Sequence[Flag]:
        s = self.summary(index)
        return flags_of(self.point(index), s.outcome) if s.flags is None else s.flags

    def _summary(self, index: int) -> Summary:
        return reduce(operator.add, starmap(summary_at, self._places(index, SUMMARY)))

    def _places(self, index: int, group: str) -> Iterator[tuple[pa.Table, int]]:
        for i in range(self._firsts[index], self._firsts[index + 1]):
            yield self._read(self.chunks[i], group), self.rows[i]

    def point(self, index: int) -> Point:
        return self.grid.point(index, ranged(self.survey[":range"][index].as_py()))

    def _read_chunk(self, name: str, group: str) -> pa.Table:
        path = self.folder.chunk_path(name)
        try:
            return read_group(self.folder.store, path, group)
        except Damaged as error:
            self._remove_damaged()
            self.folder.store.remove(path)
            raise LostChunk(str(error)) from None

    def _remove_damaged(self) -> None:
        """Where one chunk is damaged others may be, and one more pass should repair them all."""
        for path in map(self.folder.chunk_path, set(self.chunks)):
            try:
                self.folder.store.read_table(path)
            except Damaged:
                self.folder.store.remove(path)
