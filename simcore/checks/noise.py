"""Approximations to the channel noise, against the range in which they hold."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from simcore.algebra.evaluation import Evaluator
from simcore.arrays import Array
from simcore.flags import Flag
from simcore.models.schemes import Scheme
from simcore.points import passive
from simcore.points.point import Point
from simcore.points.structure import ChannelMethod
from simcore.statistics.firing import is_evoked, is_noise_driven, is_regular
from simcore.statistics.outcome import Outcome

# One channel's conductance, as a share of the resting membrane's. Past _FELT, single channels can
# fire the cell. Past _COARSE, a count below zero moves the voltage by mV, which regular firing
# forgives up to _GROSS.
_FELT, _COARSE, _GROSS = 0.01, 0.125, 0.2
_WRONG_VARIANCE, _STALE = 0.2, 0.1


def _diffusing(point: Point) -> Iterator[tuple[int, str, ChannelMethod]]:
    for c, treatment in enumerate(point.structure.treatments):
        if treatment.method.states == "diffusing" and point.counts[c]:
            yield c, f"channels.{point.cell.channels[c].name}", treatment


def _unit(point: Point, c: int) -> float:
    """The share of the membrane's conductance that one channel has. A clamp feels none."""
    share = passive.full_conductances(point)[c] / point.counts[c] / passive.conductance(point)
    return 0.0 if point.settings.clamp else share


def _fewest(point: Point, outcome: Outcome, c: int) -> float:
    """The mean count of open channels or of closed ones, whichever is less."""
    opened = outcome.tally.means[f"open.{point.cell.channels[c].name}.mean"]
    return min(opened, point.counts[c] - opened)


def has_few_channels(point: Point) -> bool:
    return any(_unit(point, c) > _COARSE for c, *_ in _diffusing(point))


def few_channels(point: Point, outcome: Outcome) -> Iterator[Flag]:
    for c, name, _ in _diffusing(point):
        coarse = _unit(point, c) > (_GROSS if is_regular(point, outcome) else _COARSE)
        if coarse or (point.settings.clamp and _fewest(point, outcome, c) < 1):
            message = f"{name} has too few channels, or too few open, for a diffusion"
            yield Flag("few_channels", f"{message}; use the method exact or markov")


def bound_bias(point: Point, outcome: Outcome) -> Iterator[Flag]:
    for c, name, treatment in _diffusing(point):
        if not treatment.bound:
            continue
        empty_at_rest = point.counts[c] * passive.open_shares(point)[c] < 1
        emptied = _fewest(point, outcome, c) < 5 or _unit(point, c) > _COARSE
        if emptied or (empty_at_rest and is_noise_driven(point, outcome)):
            message = f"langevin.bound adds channels to the states of {name} that empty"
            yield Flag("bound_bias", f"{message}; use the method exact, markov or binomial")


def steady_noise(point: Point, outcome: Outcome) -> Iterator[Flag]:
    units = [_unit(point, c) for c, _, treatment in _diffusing(point) if treatment.steady_noise]
    if not units:
        return
    # It narrows the curve of firing efficiency, so the tails of that are the most in doubt.
    tail = outcome.spiking_trials < outcome.tally.n and (outcome.spikes or max(units) > _FELT)
    near_threshold = is_noise_driven(point, outcome) or (is_evoked(point) and tail)
    if point.drive.onset is not None if point.settings.clamp else near_threshold:
        message = "steady-state noise has the wrong size while the voltage moves, as it does here"
        yield Flag("steady_noise", f"{message}; use the method langevin, with its own noise")


def shielded_noise(point: Point, outcome: Outcome) -> Iterator[Flag]:
    if point.settings.clamp:
        allowed = 0.05 if point.drive.onset is None else 1e-9
    else:
        allowed = 0.5 if is_noise_driven(point, outcome) else 1.0
    for c, name, treatment in _diffusing(point):
        if treatment.method.shields and _shielded_share(point, c) > allowed:
            message = f"shielding leaves out much of the noise of {name}"
            yield Flag("shielded_noise", f"{message}; use the method langevin")


def _shielded_share(point: Point, c: int) -> float:
    """Of the open count's slow fluctuations, at the start or at the clamp's farthest voltages."""
    scheme, shares = point.structure.treatments[c].populations[0].scheme, []
    for v in point.drive.extremes if point.settings.clamp else [point.initial_voltage]:
        _, power = _fluctuations(scheme, point.at(v))
        shielded = np.equal.outer(scheme.shares, scheme.shares)
        shares.append(power[shielded].sum() / max(power.sum(), 1e-300))
    return min(max(shares), 1.0)


def _fluctuations(scheme: Scheme, at: Evaluator) -> tuple[float, Array]:
    """Of one channel at equilibrium: its variance, and [from, to] each transition's slow power."""
    q, steady, conducts = scheme.generator(at), scheme.equilibrium(at), np.array(scheme.shares)
    # How much more a channel will conduct, over all time, for being in each state now.
    worth = np.linalg.lstsq(np.nan_to_num(q), steady @ conducts - conducts)[0]
    power = np.abs(steady[:, None] * q) * np.subtract.outer(worth, worth) ** 2
    return float(steady @ (conducts - steady @ conducts) ** 2), power


def held_noise(point: Point, outcome: Outcome) -> Iterator[Flag]:
    """The membrane sees whole channels only once a step, which is wrong for ones that flicker."""
    discrete = [t.method.states == "discrete" for t in point.structure.treatments]
    matters = not is_evoked(point) and (not outcome.spikes or is_noise_driven(point, outcome))
    if not (point.dt and any(discrete) and matters) or point.settings.clamp:
        return
    at, tau = point.at(outcome.tally.means["v"]), passive.time_constant(point)
    currents, error, whole = point.cell.full_currents[len(point.cell.currents) :], 0.0, 0.0
    for c, channel in enumerate(point.cell.channels):
        method = point.structure.treatments[c].method
        variance, power = _fluctuations(channel.scheme, at)
        if method.states == "mean" or not point.counts[c] or not min(variance, power.sum()) > 0:
            continue
        memory = power.sum() / variance / 2
        felt = at(currents[c]) ** 2 * variance / point.counts[c] * memory / (memory + tau)
        x = point.dt / memory / 2
        # Held for a step, the count's noise has x coth x times its power. Binomial steps lose x.
        off = max(x / math.tanh(x) - 1, 0.0 if method.freezes_rates else min(x, 0.5))
        error, whole = error + felt * off * discrete[c], whole + felt
    if error > _WRONG_VARIANCE * whole:
        message = "channels flicker within a step, so the voltage's noise has the wrong size"
        yield Flag("large_dt", f"{message}; lower dt, or use the method exact")


def frozen_rates(point: Point, outcome: Outcome) -> Iterator[Flag]:
    if outcome.total("stale_hazard") > _STALE * outcome.total("hazard") + 1e-9:
        message = "the rates change too much between channel events to be frozen"
        yield Flag("frozen_rates", f"{message}; use the method exact")


CHECKS = (few_channels, bound_bias, steady_noise, shielded_noise, held_noise, frozen_rates)
