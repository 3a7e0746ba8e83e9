"""What a sweep must compute: its points, and round by round their trials cut into chunks.

A plan follows from the spec and is stored, so a restart finds the same chunks under the same names.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from simcore.assembly.cost import seconds_with_sides
from simcore.assembly.measures import observed_columns, observed_measures
from simcore.assembly.sensitivity import sides_of
from simcore.kernels.layout import WIDE
from simcore.observables import Observable, observables_of
from simcore.observables.histogram import range_of
from simcore.points.point import Point, digest
from workers.grid.columns import as_column, groups, swept_value
from workers.grid.limits import Limits
from workers.spec.spec import Spec, precision_of, spec_in
from workers.storage.folder import SweepFolder
from workers.storage.results import Results, round_path
from workers.storage.store import Damaged

_POINT_SECONDS = 1e-3  # to set a point up and store its summary
_MOST_CHUNKS = 50_000
_MOST_TRIALS_A_CHUNK = 250_000

PIECES = pa.schema(
    {
        "chunk": pa.string(),
        "point": pa.int64(),
        "start": pa.int64(),
        "stop": pa.int64(),
        "seconds": pa.float64(),
        "range": pa.list_(pa.float64()),
        "source": pa.string(),  # a chunk of an older sweep that holds these trials
        "source_row": pa.int64(),
    }
)
Piece = dict[str, Any]


@dataclass
class Round:
    number: int
    pieces: pa.Table
    stored: set[str]
    """The chunks that are there already."""
    last: bool

    @property
    def stored_seconds(self) -> float:
        stored = [name in self.stored for name in self.pieces["chunk"].to_pylist()]
        return float(self.pieces["seconds"].to_numpy()[stored].sum())

    def chunks(self) -> Iterator[tuple[str, pa.Table]]:
        names = self.pieces["chunk"].to_numpy(zero_copy_only=False)
        firsts = np.flatnonzero(np.r_[True, names[1:] != names[:-1]])[: len(names)]
        for first, size in zip(firsts, np.diff(firsts, append=len(names)), strict=True):
            yield names[first], self.pieces.slice(first, size)


def plan_round(folder: SweepFolder, number: int, limits: Limits, chunk_seconds: float) -> Round:
    store, path = folder.store, round_path(folder, number)
    try:
        points = store.read_table(folder.work("points.parquet"))
    except Damaged:
        points = _survey(Spec(spec_in(folder).document, limits))
        store.write_table(folder.work("points.parquet"), points)
    try:
        pieces = store.read_table(path)
    except Damaged:
        # Chunks of a lost plan may have been cut differently.
        for kind in ("chunks", "checkpoints"):
            for name in store.names(folder.work(kind)):
                if name.startswith(f"{number}-"):
                    store.remove(folder.work(f"{kind}/{name}"))
        wanted = _next_trials(folder, number) if number else _first_trials(points)
        pieces = _cut(number, points, list(wanted), _reusable(folder), chunk_seconds)
        store.write_table(path, pieces)
    stored = {name.removesuffix(".parquet") for name in store.names(folder.work("chunks"))}
    return Round(
        number, pieces, stored, last=not len(pieces) or not points[":precise"].to_numpy().any()
    )


def _survey(spec: Spec) -> pa.Table:
    """A row a point: its swept settings, then under names that start with ':' what plans need."""
    swept: dict[str, list[Any]] = {path: [] for path in spec.paths}
    own: dict[str, list[Any]] = {}
    for index in range(spec.size):
        point = spec.point(index)
        for path, values in swept.items():
            values.append(swept_value(point, path))
        for name, value in _facts(point).items():
            own.setdefault(name, []).append(value)
    table = pa.table({**{path: as_column(values) for path, values in swept.items()}, **own})
    for analysis in spec.analyses:
        for group in groups(spec, table, analysis.shares_bins) if analysis.shares_bins else ():
            lows, highs = zip(*(own[":range"][index] for index in group), strict=True)
            for index in group:
                own[":range"][index] = [min(lows), max(highs)]
    ranges = pa.array(own[":range"], PIECES.field("range").type)
    return table.drop_columns(":range").append_column(":range", ranges)


def _facts(point: Point) -> dict[str, Any]:
    s, recorded = point.settings, observables_of(point, Observable)
    # Everything that decides what a trial leaves in a chunk.
    identity = [point.stream, point.dynamics, s.duration, s.burn_in, s.record.every]
    identity.append({each.name: each.identity(point) for each in recorded})
    # By their dynamics, since a path such as stimulus.0.rate depends on the order of a list.
    identity += [[side.stream, side.dynamics] for side in sides_of(point)]
    return {
        ":identity": digest(identity),
        ":trials": s.trials if point.sampled else 1,
        ":seconds": seconds_with_sides(point),
        ":precise": bool(precision_of(point)) and point.sampled,
        ":channels": [channel.name for channel in point.cell.channels],
        ":recorded": list(point.recorded),
        ":measures": list(observed_measures(point)),
        ":per_trial": observed_columns(point),
        ":range": list(range_of(point)) if "histogram" in point.recorded else None,
    }


def _first_trials(points: pa.Table) -> Iterator[tuple[int, int, int]]:
    return ((index, 0, trials) for index, trials in enumerate(points[":trials"].to_pylist()))


def _next_trials(folder: SweepFolder, number: int) -> Iterator[tuple[int, int, int]]:
    results = Results(folder, spec_in(folder), rounds=number)
    for index in np.unique(results.rounds[-1]["point"]).tolist():
        point, summary = results.point(index), results.summary(index)
        precision = precision_of(point)
        if not precision or not summary.tally or summary.trials >= precision.max_trials:
            continue
        if not precision.reached(point, summary.tally) <= precision.half_width:
            yield index, summary.trials, precision.next_total(summary.trials)


def _reusable(folder: SweepFolder) -> dict[tuple[str, str], dict[int, Piece]]:
    """The older sweep's stored pieces, by what they are of and by their first trial."""
    found: dict[tuple[str, str], dict[int, Piece]] = {}
    if not (extends := spec_in(folder).outline.extends):
        return found
    older = folder.sibling(extends)
    try:
        results = Results(older, spec_in(older))
    except Damaged:  # deleted, never begun, or of another version
        return found
    stored = set(folder.store.names(older.work("chunks")))
    identities = results.survey[":identity"].to_pylist()
    for piece, row in zip(results.pieces.to_pylist(), results.rows.tolist(), strict=True):
        if f"{piece['chunk']}.parquet" in stored:
            source = {"source": older.chunk_path(piece["chunk"]), "source_row": row}
            key = identities[piece["point"]], str(piece["range"])
            found.setdefault(key, {})[piece["start"]] = {"stop": piece["stop"], **source}
    return found


def _cut(
    number: int,
    points: pa.Table,
    wanted: Iterable[tuple[int, int, int]],
    reusable: dict[tuple[str, str], dict[int, Piece]],
    chunk_seconds: float,
) -> pa.Table:
    """Consecutive pieces share a chunk until it is worth a task."""
    costs, ranges, identities = (points[c].to_pylist() for c in (":seconds", ":range", ":identity"))
    whole = sum(costs[index] * (stop - start) + _POINT_SECONDS for index, start, stop in wanted)
    # A small sweep still spreads over the cores, and a vast one keeps a plan of modest size.
    target = max(min(chunk_seconds, max(whole / 8, 0.05)), whole / _MOST_CHUNKS)
    pieces: list[Piece] = []
    chunk, load, held = 0, 0.0, 0
    for index, start, stop in wanted:
        older = reusable.get((identities[index], str(ranges[index])), {})
        most = min(target / costs[index], _MOST_TRIALS_A_CHUNK)
        while start < stop:
            piece = older.get(start, {"stop": math.inf})
            if piece["stop"] > stop:
                left = min([stop, *(first for first in older if first > start)]) - start
                size = math.ceil(left / math.ceil(left / most) / WIDE) * WIDE
                piece = {"stop": start + min(size, left)}
            trials = piece["stop"] - start
            seconds = _POINT_SECONDS + (target / 20 if "source" in piece else trials * costs[index])
            if load and _is_full(load + seconds, held + trials, target):
                chunk, load, held = chunk + 1, 0.0, 0
            load, held = load + seconds, held + trials
            place = {"chunk": f"{number}-{chunk}", "point": index, "start": start}
            pieces.append(place | piece | {"seconds": seconds, "range": ranges[index]})
            start = piece["stop"]
    return pa.Table.from_pylist(pieces, PIECES)


def _is_full(seconds: float, trials: int, target: float) -> bool:
    return seconds > 1.25 * target or trials > _MOST_TRIALS_A_CHUNK
