"""The time loop of `integrator: staggered`, which is of second order and stable at any dt.

The channels move from one multiple of dt, or one edge of the input, to the next, at the rates that
hold halfway. The voltage and the variables move from one such halfway time to the next, with the
conductances that hold in between.

Invariant: at the top of the loop, the voltage and the variables are at time t. The channels are at
`reached`, which is up to half a step later, and `steps` counts the multiples of dt up to there.

Each pass does this:
1. The voltage and the variables go halfway to the channels' next time or, if the channels are
   waiting at an edge, to that edge. A reset cuts this short.
2. If they got halfway, the channels move (`Occupancy.step`).
3. `Trial.arrive` lets spikes and jumps act.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations

from simcore.algebra.calculus import derivative, is_positive
from simcore.algebra.expressions import ZERO
from simcore.kernels import layout
from simcore.kernels.evidence import VARIABLES_RELAXED, note_path
from simcore.kernels.line import Line
from simcore.kernels.membrane import Instant
from simcore.kernels.occupancy import Step
from simcore.kernels.phi import relaxation
from simcore.kernels.spikes import Detector
from simcore.kernels.trial import Trial
from simcore.lanes import Real, Value, maximum, minimum, sqrt, total, where

_FASTEST_GROWTH = 30.0  # e-folds a step


def trace(trial: Trial) -> None:
    k, m, slack = trial.k, trial.membrane, trial.slack
    steps, reached, dt = (
        k.row("steps", 0.0),
        k.row("reached", 0.0),
        k.row("dt", lambda p: p.dt or 0.0),
    )

    def begin() -> None:
        start = Step(dt, m.now(), k.random, k.random.normals())
        for population in m.populations:
            population.begin(start)

    with trial.steps(begin):
        grid, boundary = (steps + 1.0) * dt, minimum(trial.boundary(), trial.duration)
        waiting, target = (
            boundary <= reached + slack,
            where(boundary < grid + slack, boundary, grid),
        )
        end = where(waiting, boundary, (reached + target) * 0.5)
        start = m.now(h := end - trial.t)
        slope, *drifts = _mean_slopes(start, h, trial.detector)
        h = trial.follow(Line(start, h, slope, drifts, counted=reached - trial.t), end)
        note_path(start, h, slope * h)
        m.move_variables(h * drift for drift in drifts)

        target = where(waiting | (trial.t < end), reached, target)
        now = m.now()
        step = Step(target - reached, now, k.random, k.random.normals())
        for population in m.populations:
            population.step(step)
        reached.set(target)
        steps.add(where(target + slack >= grid, 1.0, 0.0))
        if rates := dict.fromkeys(r.rate for p in m.populations for r in p.scheme.reactions):
            # A NaN spreads through the sum. A draw would take it for a chance of 0.
            least = minimum(k.constant(0.0), *(now(x) for x in rates if not is_positive(x)))
            k.fail(~(total(map(now, rates)) < math.inf) | (least < 0.0), layout.BAD_RATE)
        trial.arrive()


def _mean_slopes(start: Instant, h: Value, detector: Detector | None) -> list[Value]:
    """Of the voltage and each variable. Each relaxes toward where it tends at the midpoint.

    This is the generalised method of Rush and Larsen, of second order. It is exact if the voltage's
    equation is linear, and then needs no midpoint.
    """
    m, k = start.membrane, start.membrane.k
    if not m.cell.variables and (m.structure.clamped or m.cell.is_ohmic):
        relaxed = maximum(-_FASTEST_GROWTH, start.voltage_decay() * h)
        return [start.voltage_rate() * relaxation(k, relaxed)[0]]
    state = [start.v, *start.variables]
    v, *variables = (
        y + slope * h * 0.5 for y, slope in zip(state, _slopes(start, state, h * 0.5), strict=True)
    )
    if detector and detector.resets:
        v = minimum(v, detector.threshold)  # an upswing's equation may mean nothing beyond it
    return _slopes(Instant(m, start.t + h * 0.5, v, variables, inputs=start.inputs), state, h)


def _slopes(at: Instant, state: Sequence[Value], h: Value) -> list[Value]:
    """Over `h` from `state`, by each one's equation as it is linearised `at` this instant."""
    m, variables = at.membrane, at.membrane.cell.variables
    rates = [at.voltage_rate(), *(at(x.rate) for x in variables)]
    decays = [at.voltage_decay(), *(-at(derivative(x.rate, x.name)) for x in variables)]
    # Growth is taken explicitly: the line of an exponential's slope soon leads to the other side.
    decays = [minimum(maximum(decay, 0.0), 1e100) for decay in decays]
    shares = [relaxation(m.k, decay * h)[0] for decay in decays]
    each = zip(
        rates,
        decays,
        shares,
        _damping(at, [x * h for x in shares]),
        [at.v, *at.variables],
        state,
        strict=True,
    )
    slopes = [
        (rate + decay * (there - y)) * share * damping
        for rate, decay, share, damping, there, y in each
    ]
    return [
        slopes[0],
        *(_kept_positive(at, i, state[i + 1], x, h) for i, x in enumerate(slopes[1:])),
    ]


def _damping(at: Instant, reaches: Sequence[Value]) -> list[Real]:
    """1 to fourth order, for each. It keeps two that drive each other stable at a huge step."""
    cell, gains = at.membrane.cell, [list[Value]() for _ in reaches]
    names = ["v", *(x.name for x in cell.variables)]
    for i, j in combinations(range(len(names)), 2):
        back, forth = derivative(cell.variables[j - 1].rate, names[i]), _coupling(at, i, names[j])
        if back is not ZERO and forth is not None:
            gain = minimum(maximum(at(back) * forth * reaches[i] * reaches[j], -1e6), 1e6)
            gain = where(abs(gain) < 1e6, gain, 0.0)  # a root's slope at 0 says nothing
            at.membrane.k.note(VARIABLES_RELAXED, sqrt(abs(gain)))
            gains[i].append(minimum(gain, 0.0))
            gains[j].append(minimum(gain, 0.0))
    return [1.0 / (1.0 + total(own) ** 2) if own else 1.0 for own in gains]


def _coupling(at: Instant, i: int, by: str) -> Value | None:
    """The slope of the voltage's rate (0) or of a variable's, by another variable. None for 0."""
    m, cell = at.membrane, at.membrane.cell
    if i:
        return (
            at(derivative(rate, by)) if by in (rate := cell.variables[i - 1].rate).names else None
        )
    opened = (math.prod(at.fractions[p] ** p.power for p in own) for own in m.channels)
    terms = zip([*[1.0] * len(cell.currents), *opened], cell.full_currents, strict=True)
    slopes = [
        at(derivative(current, by)) * share for share, current in terms if by in current.names
    ]
    return -total(slopes) * m.per_capacitance if slopes and not m.structure.clamped else None


def _kept_positive(at: Instant, i: int, y: Value, slope: Value, h: Value) -> Value:
    """A pool that its own equation keeps from emptying is not emptied by a long step."""
    m = at.membrane
    if (variable := m.cell.variables[i]) not in m.cell.concentrations:
        return slope
    emptied = [m.k.constant(0.0) if j == i else x for j, x in enumerate(at.variables)]
    refills = ~(Instant(m, at.t, at.v, emptied, inputs=at.inputs)(variable.rate) < 0.0)
    below = -(y + slope * h)
    return where(
        (y > 0.0) & (below > 0.0) & refills, (below * 0.5 / (y + below) - 1.0) * y / h, slope
    )
