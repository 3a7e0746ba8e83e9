"""The longest staggered step that keeps a point's statistics within about 1%, from its settings.

Each limit is a time scale of the cell or of its input, times a factor. The factors were fitted on
the squid axon, the node of Ranvier and Morris-Lecar: see `benchmarks/auto.py`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from simcore.algebra.calculus import derivative
from simcore.algebra.evaluation import Evaluator
from simcore.algebra.expressions import ZERO
from simcore.arrays import Array
from simcore.models.scope import TIME
from simcore.points import noise, passive
from simcore.points.point import Point, cached_by_kin
from simcore.points.response import response_of
from simcore.protocol.drive import read_as
from simcore.solvers.cable_scales import pooled_patches, steps_for_stimuli
from simcore.solvers.quiet_cell import QuietCell

_OF_UPSTROKE, _OF_MEMBRANE, _OF_VARIABLE, _OF_CLAMPED_RATES = 0.7, 0.1, 0.2, 0.3
_OF_ONE_CHANNEL = 0.03  # of the time in which one channel would charge the membrane
_EXTRA_NOISE = 0.02  # the share that holding the counts for a step may add to the noise's power
_DETUNING, _SHARPEST_MODE = 0.06, 1000.0
_SHARPEST_CURVE = 10_000  # channels
_STEPS_A_PERIOD, _CHARGED_A_STEP, _CLAMPED_A_STEP = 40, 3.0, 1.0  # the last two in mV


def longest_step(point: Point) -> float:
    if point.cable:
        return min(*map(longest_step, pooled_patches(point)), *steps_for_stimuli(point))
    own = (_of_clamp if point.settings.clamp else _of_free_cell)(point)
    longest = min(*own, *_of_inputs(point), *_of_variables(point), math.inf)
    # The threshold's error goes as the step squared, and its spread as one over the count's root.
    sharpness = min(max([_SHARPEST_CURVE, *point.noisy_counts]), 1e8) / _SHARPEST_CURVE
    return min(longest * (sharpness**-0.25 if point.evoked else 1), point.settings.duration)


@cached_by_kin
def is_foreseeable(point: Point) -> bool:
    """Whether the limits cover all that happens in it."""
    if point.cable:
        return all(map(is_foreseeable, point.patches))
    cell = point.cell
    unseen = {TIME, *cell.model.variables, *cell.gating_names}
    return response_of(point).smooth and not (
        TIME in cell.reads or cell.clocks or unseen & cell.rate_inputs or cell.acts_on_spikes
    )


def deciding_voltages(point: Point) -> set[float]:
    """A response to a stimulus is decided at the foot, and anything else on the way there too."""
    foot = response_of(point).foot
    return {foot} if point.evoked else {foot, point.initial_voltage}


def held_voltages(point: Point) -> set[float]:
    """Where the cell may sit for all of the time that is measured, with only its own noise."""
    drive, begun = point.drive, max(point.drive.onsets, default=math.inf) < point.settings.burn_in
    if drive.random or drive.sines or not (begun or drive.steady):
        return set()
    levels = drive.stimulus.extremes if point.cell.injected is not ZERO else (0.0,)
    return {noise.holding_voltage(point, level) for level in set(levels)}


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
    yield _of_resonance(point)


@cached_by_kin
def _of_resonance(point: Point) -> float:
    """A step h detunes a mode by about w^3 h^2 / 6, which counts against its damping."""
    with np.errstate(all="ignore"):
        quiet = QuietCell(point.cell, point.values, point.counts, point.initial_voltage)
        slopes = quiet.jacobian(quiet.start)
    modes = np.linalg.eigvals(np.where(np.isfinite(slopes), slopes, 0.0))
    rings = [(max(abs(x.real), x.imag / _SHARPEST_MODE), x.imag) for x in modes if x.imag > 0]
    return min((math.sqrt(_DETUNING * damping / w**3) for damping, w in rings), default=math.inf)


@cached_by_kin
def _of_noise(point: Point, v: float) -> float:
    """Held for a step h, noise with the memory T has 1 + (h / T)^2 / 12 times its power."""
    shares = noise.shares(point, v)
    memories = (noise.steady(point, c, v).memory for c in range(len(shares)))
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
        inputs = {
            read_as(k): point.values[read_as(k)] + x.extremes[side]
            for k, x in point.drive.signals.items()
            if read_as(k) == k or read_as(k) in point.cell.reads
        }
        at = Evaluator({**point.values, **inputs, "v": v})
        speeds += [float(np.nan_to_num(at(x)).max()) for scheme in schemes for x in scheme.speeds]
    return max(speeds)


def _of_inputs(point: Point) -> Iterator[float]:
    yield from (sine.period / _STEPS_A_PERIOD for sine in point.drive.sines if sine.amplitude)
    read = [
        x
        for word, x in point.drive.signals.items()
        if x.parts and read_as(word) in point.cell.reads
    ]
    if read and not point.settings.clamp:  # an agonist, which may make the channels far faster
        yield _OF_CLAMPED_RATES / _fastest(point, np.array([point.initial_voltage]))
        for word, signal in point.drive.signals.items():
            at = Evaluator(
                {
                    **point.values,
                    read_as(word): point.values[read_as(word)] + max(signal.extremes, key=abs),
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
