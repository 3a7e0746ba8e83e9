"""From a structure to its kernel."""

from __future__ import annotations

from functools import lru_cache

from simcore.kernels.kernel import Kernel
from simcore.kernels.trial import Trial
from simcore.methods import SamplingMethod, methods, timekeeper_of
from simcore.observables.dwell_times import Dwelling
from simcore.points.structure import Structure


@lru_cache(maxsize=256)
def traced(structure: Structure) -> Kernel:
    timekeeper = timekeeper_of(structure)
    assert isinstance(timekeeper, SamplingMethod)
    trial = Trial(
        structure,
        [methods()[each.name].gating for each in structure.methods],
        [Dwelling] * structure.dwell_times,
    )
    timekeeper.trace(trial)
    return trial.k
