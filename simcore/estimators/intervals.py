"""Spike trains: their intervals, and how they lock to a periodic drive."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from simcore.estimators import NotEstimable
from simcore.schemes import Array

_FEWEST = 10


def intervals(trials: Any, times: Array, duration: float) -> tuple[Array, Array]:
    """The interspike intervals, and the unfinished one that ends each spiking trial."""
    same = trials[1:] == trials[:-1]
    return np.diff(times)[same], duration - times[np.r_[~same, True][: len(times)]]


class Tail(NamedTuple):
    rate: float
    rate_se: float
    refractory: float
    refractory_se: float


def exponential_tail(finished: Array, unfinished: Array, start: float) -> Tail:
    """Fit r exp(-r (t - refractory)) to the intervals longer than `start`; r is per ms.

    By maximum likelihood. Unfinished intervals count as censored: a trial's end cuts off the long
    ones most, and leaving them out would raise r.
    """
    every = np.sort(np.concatenate([finished, unfinished]))
    short, events = np.sort(finished[finished <= start]), np.count_nonzero(finished > start)
    if events < _FEWEST:
        raise NotEstimable(f"the fit needs {_FEWEST} intervals in the tail; run longer")
    rate = events / np.sum(every[every > start] - start)
    # Kaplan and Meier's share that outlasts `start`, with Greenwood's variance.
    ties = np.arange(len(short)) - np.searchsorted(short, short)
    at_risk = len(every) - np.searchsorted(every, short) - ties
    log_share, variance = np.log1p(-1 / at_risk).sum(), np.sum(1 / (at_risk * (at_risk - 1.0)))
    error = math.sqrt(variance + log_share**2 / events) / rate
    return Tail(rate, rate / math.sqrt(events), start + log_share / rate, error)


def wasserstein(a: Array, b: Array) -> tuple[float, float]:
    """The distance, and its mean for independent samples of these sizes from one law."""
    if not len(a) or not len(b):
        raise NotEstimable("the distance is null, since there are no intervals")
    pooled = np.sort(np.concatenate([a, b]))
    below_a, below_b = (np.searchsorted(np.sort(x), pooled[:-1], "right") / len(x) for x in (a, b))
    share, gaps = np.arange(1, len(pooled)) / len(pooled), np.diff(pooled)
    spread = np.sqrt(share * (1 - share) * (1 / len(a) + 1 / len(b)) * 2 / math.pi)
    return float(np.abs(below_a - below_b) @ gaps), float(spread @ gaps)


def locking(trials: Any, turns: Array, cycles: range, trial_count: int) -> dict[str, float]:
    """Over the whole `cycles` of every trial, given spike times in periods."""
    total = len(cycles) * trial_count
    if not total:
        raise NotEstimable("null, since no whole cycle is measured; lengthen the duration")
    cycle = np.floor(turns)
    kept = (cycle >= cycles.start) & (cycle < cycles.stop)
    spikes = np.unique(trials[kept] * float(cycles.stop) + cycle[kept], return_counts=True)[1]
    match, mean = np.count_nonzero(spikes == 1) / total, spikes.sum() / total
    row = {
        "match": match,
        "match_se": math.sqrt(match * (1 - match) / total),
        "spikes_per_cycle": mean,
        "spikes_per_cycle_se": math.sqrt(max(spikes @ spikes / total - mean**2, 0) / total),
    }
    if kept.any():
        phases = np.exp(1j * math.tau * turns[kept])
        along = np.real(phases * np.exp(-1j * np.angle(phases.mean())))
        row |= {
            "vector_strength": along.mean(),
            "vector_strength_se": along.std() / len(along) ** 0.5,
        }
    return row
