"""How long spikes take from one site to another, and how many never arrive."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from simcore.arrays import Array
from simcore.statistics.proportions import wilson
from simcore.statistics.tally import Tally

GRACE = 1.2  # times the slowest journey: how long before the end a spike must leave to count


class Passes(NamedTuple):
    """The spikes at one site, by trial and then by time."""

    trial: Array
    time: Array
    spike: Array
    """Its name within the trial, which it keeps from site to site."""


def travel_times(leaving: Passes, arriving: Passes) -> Array:
    """Of each that leaves. NaN if it never arrives."""
    arrivals: dict[tuple[int, float], list[float]] = {}
    for trial, time, spike in zip(*(x.tolist() for x in arriving), strict=True):
        arrivals.setdefault((trial, spike), []).append(time)
    found = np.full(len(leaving.time), np.nan)
    for i, (trial, time, spike) in enumerate(zip(*(x.tolist() for x in leaving), strict=True)):
        later = (x for x in arrivals.get((trial, spike), ()) if x > time)
        if (arrival := next(later, None)) is not None:
            arrivals[trial, spike].remove(arrival)
            found[i] = arrival - time
    return found


def had_time(leaving: Passes, times: Array, duration: float) -> Array:
    """Those whose fate is known. Of later ones, the slow would be taken for lost."""
    if np.isnan(times).all():
        return np.ones(len(times), bool)
    slowest, left = np.nanmax(times), duration - leaving.time
    early = left >= slowest * GRACE
    return early if np.isfinite(times[early]).any() else left >= slowest


def conduction(trial: Array, times: Array, length: float) -> dict[str, float]:
    """`length` is in um. Errors take trials as independent or, of a lone trial, its spikes."""
    units = np.unique(trial, return_inverse=True)[1] if np.ptp(trial) else np.arange(len(trial))
    arrived = np.isfinite(times)
    first = times[arrived][0] if arrived.any() else math.nan
    late = np.where(arrived, times - first, 0.0)
    each = {"left": np.ones(len(times)), "arrived": arrived, "late": late, "squares": late * late}
    tally = Tally.of({name: np.bincount(units, x) for name, x in each.items()})
    n, share = int(arrived.sum()), 1 - arrived.mean()
    statistics = {
        "failures": lambda m: 1 - m["arrived"] / m["left"],
        "travel_time": lambda m: first + m["late"] / m["arrived"],
        "velocity": lambda m: length / 1000 / (first + m["late"] / m["arrived"]),
    }
    row = {name: tally.estimate(x) for name, x in statistics.items()}
    row |= {f"{name}_se": tally.error(x) for name, x in statistics.items()}
    row |= dict(zip(("failures_low", "failures_high"), wilson(share, len(times)), strict=True))
    if n > 1:
        row["jitter"] = spread = float(np.std(late[arrived], ddof=1))
        of_variance = tally.error(
            lambda m: m["squares"] / m["arrived"] - (m["late"] / m["arrived"]) ** 2
        )
        # With few spikes the fourth moment is too small, and a normal law's error is the floor.
        row["jitter_se"] = spread and max(of_variance / (2 * spread), spread / math.sqrt(2 * n - 2))
    return row | {"spikes": len(times)}
