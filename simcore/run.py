"""Running one point in this process, to the numbers that its tables would hold."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np

from simcore import checks
from simcore.arrays import Columns
from simcore.assembly.resolve import point_of
from simcore.assembly.tracing import traced
from simcore.errors import SimulationError, SimulationWarning, refuse
from simcore.kernels.layout import BROKEN_BOUND
from simcore.lanes.listing import listing
from simcore.observables.columns import by_channel, histogram_columns, moment_columns
from simcore.points.point import Point, TrialRange
from simcore.runtime.results import Result, Solution
from simcore.runtime.simulation import Simulation
from simcore.statistics.histograms import Histogram
from simcore.statistics.measures import STATISTICS, summarise
from simcore.statistics.moments import mean_and_variance
from simcore.statistics.outcome import Outcome

_MOST_STEPS = 1e13  # a service has its own limits


def simulate(**settings: Any) -> Result | Solution:
    """Run one point. The settings are those of a spec, and so are the numbers that come out.

    What a table would hold as null is NaN, and each flag is raised as a `SimulationWarning`.
    """
    point = point_of(**settings)
    pace = (1 / point.dt if point.dt else 0) + sum(part.rate for part in point.drive.jumps)
    if (steps := pace * point.settings.duration) > _MOST_STEPS:
        advice = "check the units of duration, dt and any Poisson rate"
        raise refuse("", f"a trial of {steps:.0e} steps would take weeks or more; {advice}")
    simulation = Simulation([TrialRange(point, 0, point.settings.trials)])
    simulation.advance()
    (result,) = simulation.results()
    if isinstance(result, Solution):
        _finish_solved(point, result)
    else:
        _finish_sampled(point, result)
    if len(result.histogram):
        histogram = Histogram.of(point, [result.histogram])
        result.tables["histograms"] = histogram_columns(point, histogram)
    for flag in result.flags:
        warnings.warn(str(flag), SimulationWarning, stacklevel=2)
    return result


def kernel_source(**settings: Any) -> str:
    """The kernel that would run these settings, as text."""
    point = point_of(**settings)
    if not point.sampled:
        return f"# {point.structure.timekeeper} samples no trials, and has no kernel\n"
    return listing(traced(point.structure))


def _finish_solved(point: Point, solution: Solution) -> None:
    if not solution.measures:
        raise SimulationError(str(solution.flags[0]))
    solution.flags += checks.flags_of(point, None)
    if solution.moments.size:
        solution.tables["moments"] = moment_columns(point, *np.hsplit(solution.moments, 2))


def _finish_sampled(point: Point, result: Result) -> None:
    outcome, failed = Outcome.of(point, result), result.trials["failure"] > 0
    result.flags = checks.flags_of(point, outcome)
    if outcome.failures[BROKEN_BOUND]:
        raise SimulationError("; ".join(map(str, result.flags)))
    if result.sides:
        result.flags += checks.flags_of_slopes(point, outcome)
    opens = [f"open.{c.name}.mean{se}" for c in point.cell.channels for se in ("", "_se")]
    result.measures = dict.fromkeys([*STATISTICS, *opens], math.nan)
    if outcome.sound:
        result.measures |= summarise(outcome.tally)
    else:
        result.moments, result.histogram = result.moments * np.nan, result.histogram[:0]
    sides = ({name: side[name] for name in result.trials} for side in result.sides)
    result.sides = tuple(_with_nulls(point, side, failed) for side in sides)
    result.trials = _with_nulls(point, result.trials, failed)
    result.spikes = {name: x[~failed[result.spikes["trial"]]] for name, x in result.spikes.items()}
    result.traces |= by_channel(point, {"": result.traces["open"]})
    if result.moments.size:
        moments = mean_and_variance(result.moments.sum(axis=0))
        result.tables["moments"] = moment_columns(point, *moments)


def _with_nulls(point: Point, trials: Columns, failed: Any) -> Columns:
    if failed.any():
        measures = (name for name in trials if name not in ("trial", "failure"))
        trials = trials | {name: np.where(failed, np.nan, trials[name].T).T for name in measures}
    return trials | {"failed": failed} | by_channel(point, {".mean": trials["open_mean"]})
