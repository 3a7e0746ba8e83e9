"""All that a point's sampled trials come to, in a form that merges across runs of them."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from simcore.arrays import Columns
from simcore.kernels.evidence import ABOVE, BELOW, EVENTS, RISE
from simcore.kernels.kernel import Evidence
from simcore.kernels.layout import BROKEN_BOUND
from simcore.points.point import Point
from simcore.runtime.results import Result
from simcore.statistics.measures import tally_of
from simcore.statistics.tally import Tally

MOST_FAILED = 0.001

# Evidence that is worked out from a trial's results, with no help from the kernel.
RISES, STRIDES = Evidence("sum", "rise"), Evidence("sum", "stride")
SPIKING_STRIDES, UNEVOKED = Evidence("sum", "spiking_stride"), Evidence("sum", "unevoked")
PARTED_SPIKES, PARTED_FIRING = Evidence("sum", "parted_spikes"), Evidence("sum", "parted_firing")
PARTED_EVENTS = Evidence("sum", "parted_events")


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
            name: float(x[kept].max(initial=0) if name.startswith("peak.") else x[kept].sum())
            for name, x in (result.evidence | _observed(point, result)).items()
        }
        return cls(Counter(failure[~kept].tolist()), tally_of(point, result), evidence)

    def __add__(self, other: Outcome) -> Outcome:
        evidence = {
            name: max(x, other.evidence[name])
            if name.startswith("peak.")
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

    def __getitem__(self, evidence: Evidence) -> float:
        """0 if the point's kernel had no occasion to note it."""
        return self.evidence.get(evidence.key, 0.0)

    @property
    def spiking_trials(self) -> int:
        return round(self.tally.means.get("spiked", 0.0) * self.tally.n)

    @property
    def spikes(self) -> int:
        return self.spiking_trials + round(self.tally.means.get("intervals", 0.0) * self.tally.n)


def _observed(point: Point, result: Result) -> Columns:
    found, noted = {}, result.evidence
    if point.dt:
        found[RISES] = rise = noted[RISE.key]
        with np.errstate(all="ignore"):
            stride = rise / np.maximum(noted[ABOVE.key] + noted[BELOW.key], 1e-6)
        found[STRIDES] = stride
        found[SPIKING_STRIDES] = np.where(result.trials["spike_count"] > 0, stride, 0.0)
    if point.drive.onset is not None:
        found[UNEVOKED] = result.trials["latency"] < point.drive.onset
    if result.sides:
        low, high = result.sides
        found[PARTED_SPIKES] = low["spike_count"] != high["spike_count"]
        found[PARTED_FIRING] = (low["spike_count"] > 0) != (high["spike_count"] > 0)
        if EVENTS.key in low:
            found[PARTED_EVENTS] = low[EVENTS.key] != high[EVENTS.key]
    return {evidence.key: np.asarray(x, float) for evidence, x in found.items()}
