"""What a run gives back: arrays, by name."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from simcore.arrays import Array, Columns
from simcore.flags import Flag
from simcore.points.point import Point, TrialRange

MOMENT_GROUPS = 32
HISTOGRAM_BLOCKS, FEWEST_BLOCKS = 32, 4


def moment_groups(part: TrialRange) -> int:
    """Under a clamp, moments are summed in groups of trials, so that they can be resampled."""
    point = part.point
    if not point.settings.clamp or not point.counts or not point.settings.record.moments:
        return 0
    return max(1, min(part.stop - part.start, MOMENT_GROUPS, 2_000_000 // point.samples))


def histogram_segments(point: Point) -> int:
    """A histogram is kept in blocks: whole trials or, with too few to split, stretches of them."""
    trials = point.settings.trials
    return 1 if trials >= FEWEST_BLOCKS else HISTOGRAM_BLOCKS // trials


@dataclass
class Result:
    """Sampled trials of one point. Channel types are in alphabetical order."""

    trials: Columns
    """`trial`, `failure` (0 if none), `spike_count`, `latency`, `isi_sum`, `isi_squares`,
    `v_mean`, `v_variance`, and with a column a type `open_mean`, `open_time`, `openings` and
    `closings`."""
    spikes: Columns
    """`trial`, `time`."""
    traces: Columns
    """`trial`, `time`, `v`, and `open` with a column a type."""
    moments: Array
    """Under a clamp: [group of trials, sample, (trials, each sum of open, each sum of squares)]."""
    histogram: NDArray[np.int64]
    """Rows of block, voltage bin (-1 and `bins` are outside), each open count, and samples."""
    evidence: Columns
    """For each trial, what the kernel noted for the checks."""
    cpu_seconds: float = 0.0
    sides: tuple[Columns, ...] = ()
    """Of a sensitivity: the `trials` at -step/2 and at +step/2."""
    side_seconds: float = 0.0
    measures: dict[str, float] = field(default_factory=dict)
    flags: list[Flag] = field(default_factory=list)
    tables: dict[str, Columns] = field(default_factory=dict)
    """These three are filled in by `simcore.simulate` alone."""

    def add_side(self, side: Result) -> None:
        self.sides += (side.trials | side.evidence,)
        self.side_seconds += side.cpu_seconds
        self.trials["failure"] = np.maximum(self.trials["failure"], side.trials["failure"])


@dataclass
class Solution:
    """A point solved without sampling."""

    measures: dict[str, float]
    """By their names in the `points` table."""
    moments: Array = field(default_factory=lambda: np.empty((0, 0)))
    """Under a clamp: [sample, (each mean of open, each variance)]."""
    histogram: Array = field(default_factory=lambda: np.empty((0, 0)))
    """Rows of voltage bin, each open count, and probability."""
    flags: list[Flag] = field(default_factory=list)
    cpu_seconds: float = 0.0
    tables: dict[str, Columns] = field(default_factory=dict)
    """Filled in by `simcore.simulate` alone."""

    @property
    def warnings(self) -> list[str]:
        return list(map(str, self.flags))
