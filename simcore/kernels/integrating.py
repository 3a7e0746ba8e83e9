"""The cell between events, by Dormand and Prince's 5(4) pair with its dense output."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

from simcore.expressions import Expr
from simcore.kernels import layout
from simcore.kernels.intervals import Interval
from simcore.kernels.membrane import Instant
from simcore.kernels.path import Path
from simcore.kernels.trial import Trial
from simcore.lanes import Value, exp, maximum, minimum, total, where
from simcore.lanes.functions import log_of_normal, polynomial

TOLERANCE = 1e-9
"""Of each component over one step: relative, and absolute below 1."""

FIRST_STEP = 1e-3
_SHORTEST, _LONGEST, _GRAZE = 1e-13, 1e6, 1e-4
_BERNSTEIN = ((1 / 4,), (1 / 2, 1 / 6), (3 / 4, 1 / 2, 1 / 4), (1, 1, 1, 1))


class Integration(Path):
    """One attempted step. Beside the cell's state, it integrates the rates in `weights`.

    A step that is refused has length 0, and `commit` then shortens the next.
    """

    def __init__(self, trial: Trial, longest: Value, weights: dict[Expr, Value]) -> None:
        from scipy.integrate import RK45  # slow to import

        self.trial, self.k, m = trial, trial.k, trial.membrane
        self.smooth = [p for p in m.populations if p.treatment.method.states == "mean"]
        self.state = [m.v, *m.variables, *(count for p in self.smooth for count in p.counts)]
        self.rates = {rate: len(self.state) + i for i, rate in enumerate(weights)}
        self.tried = h = trial.agreed(minimum(self.k.row("next_step"), longest))
        super().__init__(m.now(), h)
        self.first = [row.get() for row in self.state]
        self.stages: list[list[Value]] = []
        for node, row in zip([*RK45.C, 1.0], [*RK45.A, RK45.B], strict=True):
            moved = [y + h * self._combined(row, i) for i, y in enumerate(self.first)]
            self.stages.append(self._derivatives(self.start.t + h * float(node), moved))
        components = range(len(self.stages[0]))
        self.powers = [[self._combined(column, i) for column in RK45.P.T] for i in components]
        errors = [abs(h * self._combined(RK45.E, i)) for i in components]
        scaled = [error / (1.0 + abs(y)) for error, y in zip(errors, self.first, strict=False)]
        for rate, i in self.rates.items():
            hazard = weights[rate] * h * abs(self.stages[0][i])
            scaled.append(weights[rate] * errors[i] / (1.0 + hazard))
        # A sum, unlike a maximum, keeps a NaN.
        self.error = total(scaled) * (1 / TOLERANCE)
        self.accepted, self._inverse = self.error <= 1.0, 1.0 / maximum(h, 1e-300)
        self._refuse_grazing()

    def refuse(self, mask: Value) -> None:
        self.accepted &= ~mask

    def decide(self) -> None:
        """Call it after the last `refuse`, and before the path is followed."""
        if self.trial.structure.paired:
            self.accepted &= self.accepted.partner()
        self.h = where(self.accepted, self.tried, 0.0)
        self.powers = [[where(self.accepted, x, 0.0) for x in row] for row in self.powers]

    def voltage(self, s: Value) -> Value:
        return self.first[0] + self.change(0, s)

    def slope(self, s: Value) -> Value:
        return self.derivative(0, s)

    def opens(self, s: Value) -> list[Value]:
        return self._instant(self.start.t + s, self._state(s)).opens

    def change(self, component: int, s: Value) -> Value:
        return s * polynomial(s * self._inverse, self.powers[component])

    def derivative(self, component: int, s: Value) -> Value:
        terms = [x * (n + 1) for n, x in enumerate(self.powers[component])]
        return polynomial(s * self._inverse, terms)

    def box(self) -> dict[str, Interval]:
        """What a rate's inputs cannot leave during the step."""
        names = ["v", *(x.name for x in self.trial.cell.variables)]
        box = {name: _hull(self._control_points(i)) for i, name in enumerate(names)}
        m, t = self.trial.membrane, self.start.t
        steepest = total(abs(a) * f * math.tau for a, f, _ in m.sines()) + abs(self.k.row("slope"))
        middle, reach = m.stimulus(t + self.tried * 0.5), steepest * self.tried * 0.5
        return box | {"stimulus": Interval(middle - reach, middle + reach)}

    def commit(self, s: Value) -> None:
        for row, y in zip(self.state[1:], self._state(s)[1:], strict=True):
            row.set(y)
        planned, error = self.k.row("next_step"), maximum(minimum(self.error, 1e4), 1e-4)
        factor = exp(log_of_normal(error) * -0.2) * 0.8
        better = self.tried * where(self.accepted, factor, minimum(factor, 0.5))
        # A step that was cut short says nothing against the planned one.
        better = where(self.accepted & (factor > 1.0), maximum(better, planned), better)
        planned.set(minimum(better, _LONGEST))
        self.trial.fail(planned < _SHORTEST, layout.STALLED)

    def _combined(self, weights: Iterable[Any], component: int) -> Any:
        pairs = zip(self.stages, weights, strict=False)
        return total(stage[component] * float(weight) for stage, weight in pairs if weight)

    def _state(self, s: Value) -> list[Value]:
        return [y + self.change(i, s) for i, y in enumerate(self.first)]

    def _instant(self, t: Value, state: Sequence[Value]) -> Instant:
        m, rest = self.trial.membrane, iter(state[1:])
        variables = [next(rest) for _ in m.variables]
        counts = {p: [next(rest) for _ in p.counts] for p in self.smooth}
        return Instant(m, t, state[0], variables, counts)

    def _derivatives(self, t: Value, state: Sequence[Value]) -> list[Value]:
        """Through a routine, so that the equations are compiled once and not at each stage."""
        k = self.k
        inputs = [k.row(f"stage.input{i}") for i in range(1 + len(state))]
        outputs = [k.row(f"stage.output{i}") for i in range(len(state) + len(self.rates))]

        def equations() -> None:
            at = self._instant(inputs[0].get(), [row.get() for row in inputs[1:]])
            values: list[Any] = [
                at.voltage_rate(),
                *(at(x.rate) for x in self.trial.cell.variables),
            ]
            for p in self.smooth:
                values += p.changes(p.propensities(at, at.counts[p]))
            for row, value in zip(outputs, [*values, *map(at, self.rates)], strict=True):
                row.set(value)

        for row, value in zip(inputs, (t, *state), strict=True):
            row.set(value)
        k.call("equations", equations)
        return [row.get() for row in outputs]

    def _control_points(self, component: int) -> list[Value]:
        """A polynomial stays within its Bernstein coefficients, and is monotone if they are."""
        y, powers = self.first[component], self.powers[component]
        rises = (total(x * w for x, w in zip(powers, row, strict=False)) for row in _BERNSTEIN)
        return [y, *(y + self.tried * rise for rise in rises)]

    def _refuse_grazing(self) -> None:
        """Spike levels are looked at where steps end, so none may be crossed twice inside one."""
        if not self.trial.spikes:
            return
        points = self._control_points(0)
        (low, high, _), turns = _hull(points), _hull([b - a for a, b in pairwise(points)])
        wavering = (turns.low < 0.0) & (turns.high > 0.0) & (self.tried > _GRAZE)
        for level in map(self.k.row, ("threshold", "rearm")):
            self.refuse(wavering & (low < level) & (high > level))


def _hull(points: Sequence[Value]) -> Interval:
    return Interval(minimum(*points), maximum(*points))
