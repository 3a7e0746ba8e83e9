"""What kind of firing a point showed, which decides what an error does to it."""

from __future__ import annotations

from simcore.points.point import Point
from simcore.statistics.measures import MEASURES
from simcore.statistics.outcome import SPIKING_STRIDES, STRIDES, Outcome


def irregularity(point: Point, outcome: Outcome) -> float:
    """From 0 for firing that the noise leaves alone, to 1 for firing that it causes."""
    tally = outcome.tally
    if not outcome.spikes or not point.noisy:
        return 0.0
    silent = 1 - outcome.spiking_trials / tally.n
    if not is_repetitive(outcome):
        return 1.0 if silent > 0.1 or tally.n == 1 else silent
    squared_cv = (
        tally.estimate(MEASURES["isi_variance"]) / tally.estimate(MEASURES["isi_mean"]) ** 2
    )
    return min(max(squared_cv, silent), 1.0)


def is_repetitive(outcome: Outcome) -> bool:
    """Whether there are intervals enough to judge the firing by."""
    return outcome.intervals >= max(outcome.spiking_trials, 10)


def is_noise_driven(point: Point, outcome: Outcome) -> bool:
    return irregularity(point, outcome) > 0.25


def is_regular(point: Point, outcome: Outcome) -> bool:
    return is_repetitive(outcome) and not is_noise_driven(point, outcome)


def stride_of(outcome: Outcome) -> float:
    """The mean over the trials that spiked, or over all if none did."""
    if outcome.spiking_trials:
        return outcome[SPIKING_STRIDES] / outcome.spiking_trials
    return outcome[STRIDES] / outcome.tally.n
