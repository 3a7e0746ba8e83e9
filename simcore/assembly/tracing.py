"""From a structure to its kernel."""

from __future__ import annotations

from functools import lru_cache

from simcore.kernels.kernel import Kernel
from simcore.kernels.trial import Trial
from simcore.methods import SamplingMethod, methods, timekeeper_of
from simcore.observables import TrialObservable, observables
from simcore.points.structure import Structure


@lru_cache(maxsize=256)
def traced(structure: Structure) -> Kernel:
    timekeeper = timekeeper_of(structure)
    assert isinstance(timekeeper, SamplingMethod)
    gatings = [methods()[each.name].gating_in(structure) for each in structure.methods]
    observed = (observables()[name] for name in structure.accumulators)
    accumulators = [each.accumulator for each in observed if isinstance(each, TrialObservable)]
    trial = Trial(structure, gatings, accumulators)
    timekeeper.trace(trial)
    return trial.k
