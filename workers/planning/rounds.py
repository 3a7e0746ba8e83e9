"""What a sweep runs next. Round 0 has the trials of every point, or what its search asks first.

Each later round has what the searches ask once they are told all that came before.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from simcore.statistics.summary import Summary
from workers.grid.grid import Grid, changes_as_text, with_changes
from workers.grid.limits import Limits
from workers.planning.cutting import Reusable, cut
from workers.planning.points import plan_points, planned
from workers.searches import searcher_of
from workers.spec.spec import Spec, spec_in
from workers.storage.bundles import Bundle, bundles_of
from workers.storage.folder import SweepFolder
from workers.storage.plan_files import Piece, PlanFiles, PlannedPoint
from workers.storage.results import Results, in_table_order
from workers.storage.rows import Rows
from workers.storage.store import Damaged


@dataclass
class Round:
    number: int
    pieces: Rows[Piece]
    stored: set[str]
    """The chunks that are there already."""
    last: bool
    bundles: list[Bundle]
    """Those that are still to be written. Only the last round has any."""

    @property
    def stored_seconds(self) -> float:
        stored = np.array([name in self.stored for name in self.pieces.column("chunk")], bool)
        return float(self.pieces.column("seconds")[stored].sum())

    @property
    def most_pieces(self) -> int:
        """Of any one point."""
        return int(np.bincount(self.pieces.column("point")).max(initial=0))

    def chunks(self) -> Iterator[Rows[Piece]]:
        """Those that are still to be run."""
        names = self.pieces.column("chunk")
        firsts = np.flatnonzero(np.r_[True, names[1:] != names[:-1]])[: len(names)]
        for first, size in zip(firsts, np.diff(firsts, append=len(names)), strict=True):
            if names[first] not in self.stored:
                yield self.pieces.slice(first, size)


def plan_round(folder: SweepFolder, number: int, limits: Limits, chunk_seconds: float) -> Round:
    """As it is stored or, if it is not, worked out and stored now."""
    files, spec = PlanFiles(folder), spec_in(folder)
    try:
        points = files.points()
        if not number:
            files.swept()
    except Damaged:
        points, swept = plan_points(folder, Spec(spec.document, limits))
        files.write_points(points, swept)
    try:
        pieces = files.round(number)
    except Damaged:
        _discard(folder, number)
        before = Results(folder, spec, files.whole(number)) if number else None
        wanted = _first(spec, points) if before is None else _later(before)
        pieces = cut(number, Rows.of(Piece, wanted), _reusable(folder), chunk_seconds)
        files.write_round(number, pieces)
    last = not len(pieces) or not points.column("searching").any()
    bundles = _bundles(folder, [*map(files.round, range(number)), pieces]) if last else []
    return Round(number, pieces, folder.stored("chunks"), last, bundles)


def _bundles(folder: SweepFolder, rounds: list[Rows[Piece]]) -> list[Bundle]:
    pieces, rows = in_table_order(rounds)
    bundles = bundles_of(pieces.column("chunk"), rows)
    stored = folder.stored("bundles") if bundles else set()
    return [bundle for bundle in bundles if bundle.name not in stored]


def _discard(folder: SweepFolder, number: int) -> None:
    """The chunks of a round whose plan was lost may have been cut differently."""
    folder.drop("bundles")
    for kind in ("chunks", "checkpoints"):
        for name in folder.store.names(folder.work(kind)):
            if name.startswith(f"{number}-"):
                folder.store.remove(folder.work(f"{kind}/{name}"))


def _first(spec: Spec, points: Rows[PlannedPoint]) -> Iterator[Piece]:
    for index, row in enumerate(points):
        if row.searching:
            yield from _asked(spec, index, row, {})
        else:
            yield _uncut(index, "", row, 0, row.trials)


def _later(results: Results) -> Iterator[Piece]:
    """A search that asked for nothing in the last round has finished."""
    for index in np.unique(results.plan.rounds[-1].column("point")).tolist():
        if (row := results.points[index]).searching:
            yield from _asked(results.grid, index, row, results.candidates(index))


def _asked(
    grid: Grid, index: int, row: PlannedPoint, known: Mapping[str, Summary]
) -> Iterator[Piece]:
    totals: dict[str, int] = {}
    for trials, changes in searcher_of(grid.point(index, row.changes), known).ask():
        candidate = changes_as_text(changes)
        totals[candidate] = max(trials, totals.get(candidate, 0))
    for candidate, total in totals.items():
        if total <= (done := known[candidate].trials if candidate in known else 0):
            continue
        own = row
        if candidate:
            text = with_changes(row.changes, candidate)
            own = planned(grid.point(index, text), text)
        yield _uncut(index, candidate, own, done, total)


def _uncut(index: int, candidate: str, row: PlannedPoint, start: int, stop: int) -> Piece:
    seconds = row.seconds * (stop - start)
    cost = seconds, row.traced, row.trace_bytes
    return Piece("", index, candidate, row.changes, row.identity, start, stop, *cost)


def _reusable(folder: SweepFolder) -> Reusable:
    """Where several older sweeps have a piece, it is taken from the first."""
    ids, found = [spec_in(folder).outline.extends], dict[str, dict[int, Piece]]()
    with suppress(Damaged):
        ids += folder.store.read_json(folder.reuse_path)
    for older in map(folder.sibling, filter(None, ids)):
        with suppress(Damaged):  # deleted, never begun, or of another version
            for piece in _stored_pieces(older):
                found.setdefault(piece.identity, {}).setdefault(piece.start, piece)
    return found


def _stored_pieces(folder: SweepFolder) -> Iterator[Piece]:
    """Each with where it is as its source."""
    files, stored = PlanFiles(folder), folder.stored("chunks")
    for number in range(files.rounds()):
        for name, pieces in groupby(files.round(number), lambda piece: piece.chunk):
            for row, piece in enumerate(pieces if name in stored else ()):
                yield piece._replace(source=folder.chunk_path(name), source_row=row)
