"""The cell with no noise and no stimulus: where it rests, and what it does from its start."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from simcore.algebra.evaluation import Evaluator
from simcore.arrays import Array
from simcore.models.channels import Population
from simcore.points import passive
from simcore.points.point import Point, digest

_MOST_STEPS, _MOST_KEPT = 3000, 1024
_rests: dict[str, float | None] = {}


def first_current(point: Point) -> float:
    """Outward, at the start."""
    at = point.at_start
    each = zip(
        point.cell.channels,
        passive.full_conductances(point),
        passive.open_shares(point),
        strict=True,
    )
    return float(at(point.cell.current) + sum(g * x * at(c.force) for c, g, x in each))


def rest_if_start_fires(point: Point) -> float | None:
    """The voltage of a stable rest, if there is one and yet the start leads to a measured spike."""
    s, given = point.settings, point.dynamics.get("initial")
    present = list(map(bool, point.counts))
    key = [point.cell.digest, point.values, point.initial_voltage, present, given]
    # Points that differ only in their stimulus, method or counts share an answer.
    name = digest([*key, s.burn_in, s.duration])
    if name not in _rests:
        if len(_rests) >= _MOST_KEPT:
            _rests.clear()
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            cell = _MeanField(point)
            _rests[name] = cell.rest() if cell.fires() else None
    return _rests[name]


def eigenvalues(point: Point) -> Array:
    """Of the equations, linearised at the start."""
    with np.errstate(all="ignore"):
        cell = _MeanField(point)
        return np.linalg.eigvals(np.nan_to_num(cell.jacobian(cell.start), posinf=0, neginf=0))


class _MeanField:
    """Its state is v, the variables, and all but the first state's share of each population.

    Time and the clocks stand still, since what they time is a stimulus.
    """

    def __init__(self, point: Point) -> None:
        self.point, self.cell = point, point.cell
        self.variables = [x for x in self.cell.variables if x not in self.cell.clocks]
        at = point.at_start
        self.values = dict(at.values)
        self.populations: list[tuple[int, Population]] = []
        parts = [[point.initial_voltage], [self.values[x.name] for x in self.variables]]
        for c, channel in enumerate(self.cell.channels):
            if channel.name in point.settings.initial.channels:
                populations = point.structure.methods[c].populations
                shares = [start.shares for start in point.starts[c]]
            else:
                populations = channel.uncoupled
                shares = [p.scheme.steady_state(at) for p in populations]
            self.populations += [(c, p) for p in populations]
            parts += [x[1:].tolist() for x in shares]
        self.start, self.cuts = np.concatenate(parts), np.cumsum([len(x) for x in parts])

    def _laws(self, y: Array) -> list[Array]:
        """Each population's share in each state."""
        rests = (y[first:stop] for first, stop in pairwise(self.cuts[1:]))
        return [np.concatenate([[1 - rest.sum()], rest]) for rest in rests]

    def _at(self, y: Array) -> Evaluator:
        names, wanted = ["v", *(x.name for x in self.variables)], self.cell.gating_names
        values = self.values | dict(zip(names, y, strict=False))
        for c, channel in enumerate(self.cell.channels if wanted else ()):
            count, pairs = self.point.counts[c], zip(self.populations, self._laws(y), strict=True)
            own = [(p, law * bool(count)) for (i, p), law in pairs if i == c]
            values |= channel.gating(wanted, count, *zip(*own, strict=True))
        return Evaluator(values)

    def change(self, y: Array) -> Array:
        at, flows = self._at(y), []
        shares: list[Any] = [float(bool(count)) for count in self.point.counts]
        for (c, population), law in zip(self.populations, self._laws(y), strict=True):
            shares[c] *= (law @ population.scheme.shares) ** population.power
            flows.append((law @ population.scheme.generator(at))[1:])
        weights = [1.0] * len(self.cell.currents) + shares
        current = sum(w * at(x) for w, x in zip(weights, self.cell.full_currents, strict=True))
        own = [-current / at(self.cell.capacitance), *(at(x.rate) for x in self.variables)]
        return np.concatenate([own, *flows])

    def jacobian(self, y: Array) -> Array:
        here, steps = self.change(y), np.diag(1e-7 * np.abs(y) + 1e-10)
        return np.transpose([(self.change(y + step) - here) / step.sum() for step in steps])

    def fires(self) -> bool:
        """After the burn-in. A spike that changes the cell within the burn-in ends the search."""
        from scipy.integrate import LSODA  # slow to import

        s, threshold = self.point.settings, self.point.level("threshold")
        solver = LSODA(lambda _, y: self.change(y), 0, self.start, s.duration, rtol=1e-5, atol=1e-7)
        for _ in range(_MOST_STEPS):
            before = solver.y[0]
            if solver.status != "running" or solver.step():
                break
            measured = bool(solver.t >= s.burn_in)
            if before < threshold <= solver.y[0] and (measured or self.cell.acts_on_spikes):
                return measured
        return False

    def rest(self) -> float | None:
        from scipy import optimize  # slow to import

        threshold = self.point.level("threshold")
        for guess in self._guesses():
            found = optimize.root(self.change, guess)
            if found.success and found.x[0] < threshold:
                slopes = self.jacobian(found.x)
                if np.isfinite(slopes).all() and np.linalg.eigvals(slopes).real.max() < 1e-7:
                    return float(found.x[0])
        return None

    def _guesses(self) -> Iterator[Array]:
        """The start, then steady channels at the model's own start and below it."""
        yield self.start
        usual = float(Evaluator(self.point.parameters)(self.cell.initial_voltage))
        for v in (usual, usual - 15, usual - 30):
            guess = np.r_[v, self.start[1:]]
            for i, (_, population) in enumerate(self.populations, 1):
                law = population.scheme.equilibrium(self._at(guess))
                guess[self.cuts[i] : self.cuts[i + 1]] = law[1:]
            yield guess
