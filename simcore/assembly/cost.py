"""A rough model of what a point costs, for cutting work into chunks before any has run."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from simcore.algebra.evaluation import Evaluator
from simcore.assembly.sensitivity import sides_of
from simcore.assembly.starts import Values
from simcore.errors import SettingError
from simcore.methods import SolvedMethod, methods, timekeeper_of
from simcore.models.channels import ChannelType
from simcore.observables import LoggedObservable, observables_of
from simcore.points.point import Point, cached_by_point

_TRIAL_NS, _STEP_NS, _EVENT_NS, _SAMPLE_NS, _EDGE_NS = 1500, 4, 8, 15, 30
_MEASURE_NS = 1


def seconds_with_sides(point: Point) -> float:
    """Of one trial and, for a sensitivity, of its pair."""
    return sum(map(seconds_a_trial, (point, *sides_of(point))))


@cached_by_point
def seconds_a_trial(point: Point) -> float:
    """On one core with every lane in use."""
    s, timekeeper = point.settings, timekeeper_of(point.structure)
    if isinstance(timekeeper, SolvedMethod):
        return timekeeper.seconds(point)
    steps = s.duration / point.dt if point.dt else s.duration
    steps += s.duration * sum(poisson.rate for poisson in point.drive.jumps)
    ns = _TRIAL_NS + _EDGE_NS * point.drive.edges + steps * (_STEP_NS if point.dt else 50)
    ns += steps * len(point.structure.measured) * _MEASURE_NS
    if s.clamp or any(each.pooled for each in observables_of(point, LoggedObservable)):
        ns += _SAMPLE_NS * point.samples
    voltages = point.drive.command.extremes if s.clamp else (point.initial_voltage, None)
    values = tuple(point.values.items())
    chosen = point.structure.methods
    sizes = [sum(len(p.scheme.reactions) for p in each.populations) for each in chosen]
    for channel, each, count, size in zip(
        point.cell.channels, chosen, point.counts, sizes, strict=True
    ):
        method = methods()[each.name]
        ns += steps * size * method.step_ns
        if method.event_ns:
            events = s.duration * count * _turnover(channel, values, *voltages)
            # A step's events are drawn type by type; an event-driven clock searches all reactions.
            ns += events * (_EVENT_NS + method.event_ns * (size if point.dt else sum(sizes)))
    return ns * 1e-9


@lru_cache(maxsize=1024)
def _turnover(
    channel: ChannelType,
    values: Values,
    low: float,
    high: float | None,
) -> float:
    """Events per channel and ms at equilibrium, averaged over voltages the cell may visit."""
    voltages = (low, high) if high is not None else (low, low, low, low + 30)
    rates = []
    for v in voltages:
        at = Evaluator(dict(values, v=v))
        exits = -np.diag(channel.scheme.generator(at))
        try:
            rates.append(float(exits @ channel.scheme.steady_state(at)))
        except SettingError:
            rates.append(float(exits.mean()))
    return max(float(np.nan_to_num(np.mean(rates))), 0.0)
