"""The time of every spike after the burn-in."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from simcore.arrays import Array, Columns
from simcore.kernels import layout
from simcore.observables._collectors import EntryCollector
from simcore.observables._types import REAL_BYTES, LoggedObservable
from simcore.points.point import Point, TrialRange
from simcore.points.structure import Structure
from simcore.protocol.settings import Settings


class SpikeEntries(EntryCollector):
    def __init__(self, ranges: Sequence[TrialRange], wanted: Array) -> None:
        super().__init__(ranges, wanted)
        self.fields = layout.LOG_TIME + 1

    def selects(self, log: Array) -> Array:
        return log[:, layout.LOG_SAMPLE] == layout.SPIKE

    def columns(self, entries: Array) -> Columns:
        return {"time": entries[:, layout.LOG_TIME]}


class Spikes(LoggedObservable):
    name = table = "spikes"
    option = (bool, True)
    units = {"time": "ms"}
    place = 1
    collector = SpikeEntries
    verbatim = True

    def wanted(self, settings: Settings, structure: Structure) -> bool:
        return super().wanted(settings, structure) and structure.spikes and structure.sampled

    def size(self, point: Point, trials: int, spikes_per_ms: float) -> float:
        return trials * point.window * spikes_per_ms * REAL_BYTES

    def sampled_trials(self, point: Point) -> int:
        return 0

    def without(self, recorded: Columns, failed: Array) -> Columns:
        kept = ~np.isin(recorded["trial"], failed)
        return {name: column[kept] for name, column in recorded.items()}

    def columns(self, channels: Sequence[str], variables: Sequence[str]) -> dict[str, type]:
        return {"trial": int, "time": float}


OBSERVABLE = Spikes()
