"""Exact moments under a voltage clamp.

Units are then independent, so one unit's law, dp/dt = p Q(v(t)), gives those of the counts.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import stirling2

from simcore.cell import Population
from simcore.errors import SimulationError
from simcore.point import Point
from simcore.results import Solution
from simcore.schemes import Array
from simcore.starts import Start


def solve(point: Point) -> Solution:
    s, samples = point.settings, np.arange(point.first_measured, point.samples) * point.every
    types = [_ChannelType(point, c) for c in range(len(point.counts))]
    sampled = [channel.moments(np.minimum(samples, s.duration)) for channel in types]
    # Averages over time, by Gauss's rule between the solvers' steps, where all is smooth.
    steps = np.concatenate([point.drive.knots[:, 0], [s.duration], *(c.steps for c in types)])
    steps = np.unique(np.maximum(steps, s.burn_in))
    nodes, weights = np.polynomial.legendre.leggauss(4)
    times = (steps[:-1, None] + np.outer(np.diff(steps), (nodes + 1) / 2)).ravel()
    weights = np.outer(np.diff(steps), weights / 2 / point.window).ravel()
    v = _voltage(point, times)
    mean = v[0] + weights @ (v - v[0])
    measures = {"v_mean": mean, "v_std": math.sqrt(weights @ (v - mean) ** 2)}
    for channel, solved in zip(point.cell.channels, types, strict=True):
        measures[f"open.{channel.name}.mean"] = weights @ solved.moments(times)[0]
    columns = [moments[order] for order in (0, 1) for moments in sampled]
    return Solution(measures, moments=np.array(columns).T)


def _voltage(point: Point, t: Array) -> Array:
    knots = point.drive.knots
    since, level, slope = knots[np.searchsorted(knots[:, 0], t * (1 + 1e-14), "right") - 1].T
    return level + slope * (t - since)


class _ChannelType:
    def __init__(self, point: Point, c: int) -> None:
        self.point, self.channel, self.count = point, point.cell.channels[c], point.counts[c]
        self.steps: list[float] = []
        self.populations = [
            (population, [(n, self._law(population, first)) for n, first in _cohorts(start)])
            for population, start in zip(
                point.structure.treatments[c].populations, point.starts[c], strict=True
            )
        ]

    def moments(self, t: Array) -> tuple[Array, Array]:
        """The mean and variance of the open count."""
        first, second = np.ones(len(t)), np.ones(len(t))
        for population, cohorts in self.populations:
            size, power = self.count * population.power, population.power
            shares = np.array(population.scheme.shares)
            raw = np.eye(2 * power + 1, 1) * np.ones(len(t))
            for n, law in cohorts:
                raw = _of_sum(raw, _raw_moments(n, law(t), shares, size, 2 * power))
            first, second = first * raw[power], second * raw[-1]
        scale = self.count * self.point.at(_voltage(self.point, t))(self.channel.instantaneous)
        return scale * first, scale**2 * np.maximum(second - first**2, 0.0)

    def _law(self, population: Population, first: Array) -> Callable[[Array], Array]:
        """[state, time], for one unit."""
        point, pieces = self.point, []
        ends = [*point.drive.knots[:, 0], point.settings.duration]

        def generator(t: float, _: Array, since: float, level: float, slope: float) -> Array:
            return population.scheme.generator(point.at(level + slope * (t - since))).T

        def change(t: float, p: Array, *knot: float) -> Array:
            return generator(t, p, *knot) @ p

        tolerances = {"rtol": 1e-10, "atol": 1e-14}
        for span, knot in zip(pairwise(ends), point.drive.knots, strict=True):
            found = solve_ivp(
                change,
                span,
                first,
                "LSODA",
                dense_output=True,
                args=tuple(knot),
                jac=generator,
                **tolerances,
            )
            if not found.success:
                raise SimulationError(f"the master equation could not be solved: {found.message}")
            first = found.y[:, -1]
            pieces.append(found.sol)
            self.steps += found.t.tolist()

        def law(t: Array) -> Array:
            which = np.searchsorted(ends[:-1], t, "right") - 1
            return np.hstack([pieces[i](t[which == i]) for i in np.unique(which)])

        return law


def _cohorts(start: Start) -> Iterator[tuple[int, Array]]:
    """Units that begin alike: how many, and one's law."""
    if not start.given:
        yield start.size, start.shares
        return
    for share, first in zip(start.shares, np.eye(len(start.shares)), strict=True):
        if share:
            yield round(start.size * share), first


def _raw_moments(n: int, law: Array, shares: Array, size: int, order: int) -> Array:
    """[m, time]: the mean of (conducting units of the cohort / size)^m."""
    p, size = shares @ law, max(size, 1)
    if order == 2:
        return np.array(
            [p**0, n * p / size, (n * (shares**2 @ law) + n * (n - 1.0) * p * p) / size**2]
        )
    # A gate's subunits are binomial, with the factorial moments n (n - 1) ... p^j.
    orders = np.arange(order + 1)
    falling = np.cumprod([1.0, *np.maximum(n - orders[:-1], 0) / size])
    weights = stirling2(orders[:, None], orders) * float(size) ** np.minimum(
        orders - orders[:, None], 0
    )
    return weights * falling @ p ** orders[:, None]


def _of_sum(a: Array, b: Array) -> Array:
    """The raw moments of a sum of two independent terms."""
    return np.array(
        [sum(math.comb(m, j) * a[j] * b[m - j] for j in range(m + 1)) for m in range(len(a))]
    )
