"""From a sweep's chunks to its tables: one Parquet file each, written as a stream."""

from __future__ import annotations

import time
from contextlib import suppress
from typing import NamedTuple

from workers.execution.streams import Tabulation
from workers.figures.catalogue import figure_names
from workers.spec.spec import spec_in
from workers.storage.folder import SweepFolder
from workers.storage.results import Results
from workers.storage.so_far import drop_subtotals
from workers.storage.store import StoreError
from workers.storage.table_file import StoredTables

NOTE_SECONDS = 1.0


class Merged(NamedTuple):
    tables: list[str]
    figures: list[str]
    warnings: list[str]
    reused_trials: int


def merge(folder: SweepFolder) -> Merged:
    spec, names = spec_in(folder), []
    tabulation = Tabulation(spec, results := Results(folder, spec))
    steps = tabulation.steps()
    results.watcher = note = _Note(folder, len(steps))
    for number, step in enumerate(steps):
        note.step = number
        for name, write in tabulation.writers(step):
            with folder.store.writing(folder.table_path(name)) as file:
                write(file)
            names.append(name)
    drop_subtotals(folder)
    figures = figure_names(StoredTables(folder, tuple(names)))
    sizes = results.pieces.column("stop") - results.pieces.column("start")
    reused = int(sizes[results.pieces.column("source") != ""].sum())
    return Merged(names, figures, tabulation.report.notices.lines(), reused)


def merged_share(folder: SweepFolder) -> float:
    """As the merge last noted it."""
    with suppress(StoreError):
        return float(folder.store.read_json(folder.work("merged.json")))
    return 0.0


class _Note:
    """The merge is one task, so it says through the store how far it is."""

    def __init__(self, folder: SweepFolder, steps: int) -> None:
        self.folder, self.steps, self.step, self.noted = folder, steps, 0, time.monotonic()

    def __call__(self, share_of_step: float) -> None:
        if time.monotonic() >= self.noted + NOTE_SECONDS:
            share = (self.step + share_of_step) / self.steps
            self.folder.store.write_json(self.folder.work("merged.json"), share)
            self.noted = time.monotonic()
