"""The longest staggered step that keeps a point's statistics within about 1%, from its settings.

Each limit is a time scale of the cell or of its input, times a factor. The factors were fitted on
the squid axon, the node of Ranvier and Morris-Lecar: see `benchmarks/auto.py`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simcore.algebra.calculus import derivative
from simcore.algebra.evaluation import Evaluator
from simcore.algebra.expressions import ZERO
from simcore.arrays import Array
from simcore.models.cell import Cell
from simcore.models.schemes import Scheme
from simcore.models.scope import TIME
from simcore.points import passive
from simcore.points.point import Point, cached_by_kin
from simcore.points.response import Values, response_of

_OF_UPSTROKE, _OF_MEMBRANE, _OF_VARIABLE, _OF_CLAMPED_RATES = 0.7, 0.1, 0.2, 0.3
_OF_ONE_CHANNEL = 0.03  # of the time in which one channel would charge the membrane
_EXTRA_NOISE = 0.02  # the share that holding the counts for a step may add to the noise's power
_SHARPEST_CURVE = 10_000  # channels
_STEPS_A_PERIOD, _CHARGED_A_STEP, _CLAMPED_A_STEP = 40, 3.0, 1.0  # the last two in mV


def longest_step(point: Point) -> float:
    own = (_of_clamp if point.settings.clamp else _of_free_cell)(point)
    longest = min(*own, *_of_inputs(point), *_of_variables(point), math.inf)
    # The threshold's error goes as the step squared, and its spread as one over the count's root.
    sharpness = min(max([_SHARPEST_CURVE, *point.noisy_counts]), 1e8) / _SHARPEST_CURVE
    return min(longest * (sharpness**-0.25 if point.evoked else 1), point.settings.duration)


@cached_by_kin
def is_foreseeable(point: Point) -> bool:
    """Whether the limits cover all that happens in it."""
    cell = point.cell
    unseen = {TIME, *cell.model.variables, *cell.gating_names}
    return response_of(point).smooth and not (
        TIME in cell.reads or cell.clocks or unseen & cell.rate_inputs or cell.acts_on_spikes
    )


@cached_by_kin
def turnover(point: Point, c: int, v: float) -> float:
    """The events of one channel a ms, at its steady state there."""
    return _steady(point.cell.channels[c].scheme, tuple(point.values.items()), v).turnover


@cached_by_kin
def open_variance(point: Point, c: int, v: float) -> float:
    """Likewise, of the open count."""
    return (
        point.counts[c]
        * _steady(point.cell.channels[c].scheme, tuple(point.values.items()), v).variance
    )


@cached_by_kin
def noise_shares(point: Point, v: float) -> list[float]:
    """Each channel type's share in the variance of a voltage that stays near `v`."""
    values, tau, felt = tuple(point.values.items()), passive.time_constant(point), []
    currents = _full_currents(point.cell, values, v)
    for c, (channel, count) in enumerate(zip(point.cell.channels, point.counts, strict=True)):
        _, variance, memory = _steady(channel.scheme, values, v)
        noisy = count and point.structure.methods[c].states != "mean"
        felt.append(currents[c] ** 2 * variance / count * memory / (memory + tau) if noisy else 0.0)
    return [x and x / sum(felt) for x in felt]


def deciding_voltages(point: Point) -> set[float]:
    """A response to a stimulus is decided at the foot, and anything else on the way there too."""
    foot = response_of(point).foot
    return {foot} if point.evoked else {foot, point.initial_voltage}


def _of_free_cell(point: Point) -> Iterator[float]:
    response, capacitance = response_of(point), float(point.at_start(point.cell.capacitance))
    yield _OF_UPSTROKE / (response.upstroke + 1e-100)
    yield _OF_MEMBRANE * passive.time_constant(point)
    for g, count in zip(passive.full_conductances(point), point.counts, strict=True):
        yield _OF_ONE_CHANNEL * capacitance * count / g if g else math.inf
    if point.cell.injected is not ZERO:
        strongest = max(map(abs, point.drive.stimulus.extremes))
        yield _CHARGED_A_STEP * capacitance / (strongest + 1e-100)
    yield from (_of_noise(point, v) for v in deciding_voltages(point))


@cached_by_kin
def _of_noise(point: Point, v: float) -> float:
    """Held for a step h, noise with the memory T has 1 + (h / T)^2 / 12 times its power."""
    values, shares = tuple(point.values.items()), noise_shares(point, v)
    memories = (_steady(c.scheme, values, v).memory for c in point.cell.channels)
    excess = sum(x / (12 * memory**2) for x, memory in zip(shares, memories, strict=True) if x)
    return math.sqrt(_EXTRA_NOISE / excess) if excess else math.inf


def _of_clamp(point: Point) -> Iterator[float]:
    command = point.drive.command
    if "v" in point.cell.reads:
        yield _CLAMPED_A_STEP / (np.abs(command.knots[:, 2]).max() + 1e-100)
    yield _OF_CLAMPED_RATES / _fastest(point, np.linspace(*command.extremes, 9))


def _fastest(point: Point, v: Array) -> float:
    """The speed of the fastest gate or pair of states, with the inputs at either extreme."""
    schemes = [
        c.scheme for c, count in zip(point.cell.channels, point.counts, strict=True) if count
    ]
    speeds = [1e-100]
    for side in (0, 1):
        inputs = {k: point.values[k] + x.extremes[side] for k, x in point.drive.signals.items()}
        at = Evaluator({**point.values, **inputs, "v": v})
        speeds += [float(np.nan_to_num(at(x)).max()) for scheme in schemes for x in scheme.speeds]
    return max(speeds)


def _of_inputs(point: Point) -> Iterator[float]:
    yield from (sine.period / _STEPS_A_PERIOD for sine in point.drive.sines if sine.amplitude)
    read = [x for word, x in point.drive.signals.items() if x.parts and word in point.cell.reads]
    if read and not point.settings.clamp:  # an agonist, which may make the channels far faster
        yield _OF_CLAMPED_RATES / _fastest(point, np.array([point.initial_voltage]))
        for word, signal in point.drive.signals.items():
            at = Evaluator(
                {
                    **point.values,
                    word: point.values[word] + max(signal.extremes, key=abs),
                    "v": point.initial_voltage,
                }
            )
            decay = abs(float(at(derivative(point.cell.current, "v")) / at(point.cell.capacitance)))
            yield _OF_MEMBRANE / (decay + 1e-100)
    for signal in read:
        steepest = max(np.abs(track.knots[:, 2] * factor).max() for track, factor in signal.tracks)
        yield np.ptp(signal.extremes) / (10 * steepest) if steepest else math.inf


def _of_variables(point: Point) -> Iterator[float]:
    for x in point.cell.variables:
        decay = abs(float(point.at_start(derivative(x.rate, x.name))))
        yield _OF_VARIABLE / decay if 0 < decay < math.inf else math.inf


class _Steady(NamedTuple):
    turnover: float
    variance: float
    memory: float
    """Of one channel's conductance, and the integral of its correlation over time."""


@lru_cache(maxsize=4096)
def _steady(scheme: Scheme, values: Values, v: float) -> _Steady:
    at = Evaluator(dict(values, v=v))
    with np.errstate(all="ignore"):
        events = float(np.nan_to_num(-np.diag(scheme.generator(at)) @ scheme.equilibrium(at)))
        spread, power = scheme.fluctuations(at)
    memory = float(power.sum()) / spread / 2 if spread > 0 else 0.0
    return _Steady(max(events, 0.0), spread, memory if 0 < memory < math.inf else 0.0)


@lru_cache(maxsize=1024)
def _full_currents(cell: Cell, values: Values, v: float) -> list[float]:
    at = Evaluator(dict(values, v=v))
    return [float(at(x)) for x in cell.full_currents[len(cell.currents) :]]
