"""All that a point's sampled trials come to, in a form that merges across runs of them."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from simcore.arrays import Columns
from simcore.kernels.layout import BROKEN_BOUND, PEAK, SUM
from simcore.points.point import Point
from simcore.runtime.results import Result
from simcore.statistics.measures import tally_of
from simcore.statistics.tally import Tally

MOST_FAILED = 0.001


@dataclass(frozen=True)
class Outcome:
    failures: Counter[int]
    """Trials by the status that they failed with."""
    tally: Tally
    evidence: dict[str, float]
    """The largest values and the sums that the checks read. Like the tally, of the other trials."""

    @classmethod
    def of(cls, point: Point, result: Result) -> Outcome:
        failure = result.trials["failure"]
        kept = failure == 0
        evidence = {
            name: float(x[kept].max(initial=0) if name.startswith(PEAK) else x[kept].sum())
            for name, x in (result.evidence | _observed(point, result)).items()
        }
        return cls(Counter(failure[~kept].tolist()), tally_of(point, result), evidence)

    def __add__(self, other: Outcome) -> Outcome:
        evidence = {
            name: max(x, other.evidence[name])
            if name.startswith(PEAK)
            else x + other.evidence[name]
            for name, x in self.evidence.items()
        }
        return Outcome(self.failures + other.failures, self.tally + other.tally, evidence)

    @property
    def trials(self) -> int:
        return self.tally.n + self.failures.total()

    @property
    def sound(self) -> bool:
        """Failures are not random, so more than a very few would bias the statistics."""
        return (
            self.failures.total() <= MOST_FAILED * self.trials and not self.failures[BROKEN_BOUND]
        )

    def peak(self, name: str) -> float:
        return self.evidence.get(PEAK + name, 0.0)

    def total(self, name: str) -> float:
        return self.evidence.get(SUM + name, 0.0)

    @property
    def spiking_trials(self) -> int:
        return round(self.tally.means.get("spiked", 0.0) * self.tally.n)

    @property
    def spikes(self) -> int:
        return self.spiking_trials + round(self.tally.means.get("intervals", 0.0) * self.tally.n)


def _observed(point: Point, result: Result) -> Columns:
    """The evidence that needs no help from the kernel."""
    found, noted = {}, result.evidence
    if point.dt:
        found["rise"] = rise = noted[PEAK + "rise"]
        with np.errstate(all="ignore"):
            stride = rise / np.maximum(noted[PEAK + "above"] + noted[PEAK + "below"], 1e-6)
        found["stride"] = stride
        found["spiking_stride"] = np.where(result.trials["spike_count"] > 0, stride, 0.0)
    if point.drive.onset is not None:
        found["unevoked"] = result.trials["latency"] < point.drive.onset
    if result.sides:
        low, high = result.sides
        found["parted_spikes"] = low["spike_count"] != high["spike_count"]
        found["parted_firing"] = (low["spike_count"] > 0) != (high["spike_count"] > 0)
        if SUM + "events" in low:
            found["parted_events"] = low[SUM + "events"] != high[SUM + "events"]
    return {SUM + name: np.asarray(x, float) for name, x in found.items()}
