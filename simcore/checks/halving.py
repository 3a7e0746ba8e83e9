"""The step, tried out: the cell without its channel noise is run at dt and at half of it.

How much a step's error matters depends on the cell, and no rule of thumb covers an upstroke that
sets the afterhyperpolarisation, or a lightly damped resonance. The difference between the two runs
gives the error.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from simcore.arrays import Array, Columns
from simcore.assembly.measures import measures_of, observed_columns
from simcore.assembly.resolve import resolve
from simcore.assembly.settings import recording_only
from simcore.checks.steps import TOLERATED, advice, stepped_methods
from simcore.flags import Flag
from simcore.methods import deterministic
from simcore.models.scope import TIME
from simcore.observables import TrialObservable, observables_of
from simcore.points.point import Point, TrialRange
from simcore.solvers import mean_field
from simcore.solvers.time_scales import is_foreseeable
from simcore.statistics.firing import is_regular, stride_of
from simcore.statistics.outcome import Outcome

_SAFE_STRIDE = 0.02
# The trial runs take a twentieth of the point's own steps, but no fewer or more than these.
_FEWEST_STEPS, _MOST_STEPS = 20_000, 1_000_000
_RANDOM_TRIALS = 8


def halved_step(point: Point, outcome: Outcome) -> Iterator[Flag]:
    if not point.dt or point.settings.clamp:
        return
    has_variables = point.cell.has_own_variables
    # Runs without noise speak for a noisy cell only if it fires regularly, or not at all.
    telling = is_regular(point, outcome) or (has_variables and not outcome.spikes)
    # A staggered step is held to the cell's time scales, which are enough if they tell all.
    doubted = (
        not is_foreseeable(point)
        if point.structure.staggered
        else stride_of(outcome) > _SAFE_STRIDE
    )
    whole = (has_variables or doubted) and (telling or not point.noisy_counts)
    if not (driven := _driven(point)) and not whole:
        return
    coarse, fine = _twins(point, outcome.trials)
    if coarse["failure"].any() or fine["failure"].any():
        return
    a, b, channels = coarse["open_mean"].T, fine["open_mean"].T, point.cell.channels
    moved = (
        f"open.{channels[c].name}.mean" for c in driven if _differ(point, a[c], b[c], b[c].mean())
    )
    if measure := (whole and _changed(point, coarse, fine)) or next(moved, None):
        message = f"without channel noise, half this dt gives another result; {advice(point)}"
        yield Flag("large_dt", message, f"in {measure}")


def _driven(point: Point) -> list[int]:
    """The channel types that take Euler steps at rates that an input can switch at once."""
    inputs = {TIME, *point.drive.signals, *(x.name for x in point.cell.clocks)}
    return [
        c
        for c, method in enumerate(stepped_methods(point))
        if not (method.freezes_rates or point.structure.staggered)
        and any(inputs & speed.names for speed in point.cell.channels[c].scheme.speeds)
    ]


def coarse_measures(point: Point, outcome: Outcome) -> Iterator[Flag]:
    """A measure may hang on something far briefer than the cell's own course does."""
    names = observed_columns(point) if point.dt else []
    twins = _twins(point, outcome.trials, 0.25, measuring=True) if names else []
    if not twins or any(x["failure"].any() for x in twins):
        return
    for name in (name for name in names if name in twins[0]):
        spread = np.nan_to_num(outcome.tally.variance(measures_of(point)[name])) ** 0.5
        coarse, fine = (x[name] for x in twins)
        if _differ(point, coarse, fine, 1.5 * max(abs(fine.mean()), spread)):
            message = "without channel noise, a quarter of this dt gives another measure"
            yield Flag("large_dt", f"{message}; {advice(point)}", f"in {name}")


def _twins(
    point: Point, trials: int, finer: float = 0.5, *, measuring: bool = False
) -> list[Columns]:
    from simcore.runtime.simulation import Simulation  # loads numba

    s, dt = point.settings, point.dt or 0.0
    waiting = max((part.onset or 0.0 for part in point.drive.parts), default=0.0) / dt
    steps = min(waiting + max(trials * s.duration / dt / 20, _FEWEST_STEPS), _MOST_STEPS)
    share = min(steps * dt / s.duration, 1.0)
    changes: dict[str, Any] = {"duration": s.duration * share, "burn_in": s.burn_in * share}
    changes |= {"method": deterministic.METHOD.name, "integrator": point.structure.integrator}
    changes |= {"shared_noise": True, "sensitivity": None, "coupling": None, **recording_only(s)}
    for each in observables_of(point, TrialObservable) if measuring else ():
        changes |= each.shortened(s, s.duration * share)
    changes["record"] = changes["record"].model_copy(update={"every": None})
    twins = (resolve(s.model_copy(update=changes | {"dt": step})) for step in (dt, dt * finer))
    count = _RANDOM_TRIALS if point.drive.random else 1
    simulation = Simulation([TrialRange(twin, 0, count) for twin in twins])
    simulation.advance()
    return [result.trials for result in simulation.results()]


def _differ(point: Point, a: Array, b: Array, scale: float) -> bool:
    order = 2 if point.structure.staggered else deterministic.METHOD.order
    tolerated = TOLERATED * (1 - 0.5**order)  # the share that halving takes off the error
    chance = 4 * np.std(a - b, ddof=1) / len(a) ** 0.5 if len(a) > 1 else 0.0
    return bool(abs(np.mean(a - b)) > max(tolerated * scale, chance, 1e-9))


def _changed(point: Point, coarse: Columns, fine: Columns) -> str | None:
    """The first measure that the step puts off by more than is tolerated."""
    counts = coarse["spike_count"], fine["spike_count"]
    if np.min(counts) > 2:
        a, b = (x["isi_sum"] / (x["spike_count"] - 1) for x in (coarse, fine))
        if _differ(point, a, b, b.mean()):
            return "isi_mean"
    # The end of the trial may come between a spike of one and the same spike of the other.
    spare = 0 if np.min(counts) == 0 and not point.noisy_counts else 1
    if abs(np.mean(counts[0] - counts[1])) > spare and _differ(point, *counts, counts[1].mean()):
        return "firing_rate"
    if not np.array_equal(*counts) or (point.noisy_counts and np.any(counts)):
        return None
    spreads = np.sqrt(coarse["v_variance"]), np.sqrt(fine["v_variance"])
    response = max(abs(fine["v_mean"].mean() - point.initial_voltage), spreads[1].mean() / 2)
    if _differ(point, coarse["v_mean"], fine["v_mean"], response + 0.01):
        return "v_mean"
    return "v_std" if _differ(point, *spreads, spreads[1].mean() + 0.01) else None


def lost_damping(point: Point, outcome: Outcome) -> Iterator[Flag]:
    """Each step feeds an oscillation a little. Noise rings a resonance that a quiet cell hides."""
    if not (point.dt and point.noisy) or point.settings.clamp:
        return
    if not point.cell.has_own_variables or point.structure.staggered:
        return
    rates = mean_field.eigenvalues(point)
    fed = rates.imag**2 * point.dt / 2
    if np.any((rates.real < 0) & (fed > -2 * TOLERATED * rates.real)):
        yield Flag("large_dt", f"the step takes the damping out of a resonance; {advice(point)}")


CHECKS = (halved_step, coarse_measures, lost_damping)
