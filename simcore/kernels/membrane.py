"""The cell inside a kernel: its state rows, its inputs and its current balance."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from simcore.algebra.calculus import derivative
from simcore.algebra.evaluation import Bounds, Evaluator, TracedEvaluator
from simcore.algebra.expressions import Expr
from simcore.kernels.occupancy import Occupancy
from simcore.lanes import Program, Real, Value, maximum, minimum, sine_of_turns, total
from simcore.lanes.intervals import Interval
from simcore.points.structure import Structure


class Membrane:
    def __init__(
        self, k: Program, structure: Structure, gatings: Sequence[type[Occupancy]]
    ) -> None:
        self.k, self.structure, self.cell = k, structure, structure.cell
        self.t, self.v = k.row("t"), k.row("v")
        names = sorted(self.cell.model.parameters)
        self.parameters = {word: k.row(f"parameter{i}") for i, word in enumerate(names)}
        self.variables = [k.row(f"variable{i}") for i in range(len(self.cell.variables))]
        self.counts = [k.row(f"channel{c}.count") for c in range(len(self.cell.channels))]
        self.channels = [
            [
                gatings[c](k, f"channel{c}.population{p}", population, t)
                for p, population in enumerate(t.populations)
            ]
            for c, t in enumerate(structure.methods)
        ]
        self.populations = [population for channel in self.channels for population in channel]

    def line(self, t: Value) -> Value:
        """The piecewise-linear input: the clamp's voltage, or part of the current."""
        level = self.k.row("level").get()
        sloped = self.structure.sloped or self.structure.clamped
        return level + self.k.row("slope") * (t - self.k.row("since")) if sloped else level

    def sines(self) -> list[tuple[Value, Value, Value]]:
        """The amplitude, turns per ms and first turn of each."""
        row = self.k.row
        return [
            (row(f"sine{i}.amplitude"), row(f"sine{i}.frequency"), row(f"sine{i}.phase"))
            for i in range(self.structure.sines)
        ]

    def stimulus(self, t: Value) -> Value:
        if self.structure.clamped:
            return self.k.constant(0.0)
        return self.line(t) + total(a * sine_of_turns(f * t + p) for a, f, p in self.sines())

    def mean_stimulus(self, t: Value, h: Value) -> Value:
        """Over a step that holds no edge."""
        if self.structure.clamped:
            return self.stimulus(t)
        middle = t + h * 0.5
        mean = self.line(middle)
        for a, f, p in self.sines():
            half = maximum(f * h * 0.5, 1e-300)
            damping = sine_of_turns(half) / (half * math.tau)
            mean = mean + a * damping * sine_of_turns(f * middle + p)
        return mean

    def stimuli(self, t: Value, h: Value) -> tuple[Value, Value]:
        """Bounds on the stimulus over a step that holds no edge."""
        if self.structure.clamped:
            return self.stimulus(t), self.stimulus(t)
        ends = self.line(t), self.line(t + h)
        low, high = minimum(*ends), maximum(*ends)
        for a, f, p in self.sines():
            middle, reach = sine_of_turns(f * (t + h * 0.5) + p), f * h * math.pi
            ends = a * maximum(middle - reach, -1.0), a * minimum(middle + reach, 1.0)
            low, high = low + minimum(*ends), high + maximum(*ends)
        return low, high

    def bounds(self, box: Mapping[str, Interval]) -> Bounds:
        return Bounds(box, self.parameters, self.cell.cheaper)

    def now(self, stimulus: Value | None = None) -> Instant:
        variables = [x.get() for x in self.variables]
        return Instant(self, self.t.get(), self.v.get(), variables, stimulus=stimulus)


@dataclass
class Instant:
    """The cell at one time. Populations are as their rows say, unless `counts` has them."""

    membrane: Membrane
    t: Value
    v: Value
    variables: Sequence[Value]
    counts: Mapping[Occupancy, Sequence[Value]] = field(default_factory=dict)
    stimulus: Value | None = None
    """In place of its value at `t`."""

    @cached_property
    def evaluator(self) -> Evaluator:
        m = self.membrane
        variables = {x.name: y for x, y in zip(m.cell.variables, self.variables, strict=True)}
        stimulus = m.stimulus(self.t) if self.stimulus is None else self.stimulus
        values = {**m.parameters, **variables, "v": self.v, "stimulus": stimulus}
        return TracedEvaluator(values, m.cell.cheaper)

    def __call__(self, expr: Expr) -> Value:
        return self.membrane.k.constant(self.evaluator(expr))

    @cached_property
    def fractions(self) -> dict[Occupancy, Value]:
        """The open share of each population."""
        return {p: p.open(self.counts.get(p)) * p.per_unit for p in self.membrane.populations}

    @cached_property
    def shares(self) -> list[Value]:
        """The conducting share of each channel type."""
        m = self.membrane
        return [
            math.prod(
                (self.fractions[p] ** p.power for p in populations),
                start=self.evaluator(channel.instantaneous),
            )
            for channel, populations in zip(m.cell.channels, m.channels, strict=True)
        ]

    @cached_property
    def opens(self) -> list[Value]:
        """The number of open channels of each type."""
        m = self.membrane
        return [
            # A whole number stays whole only if it is not divided by the count and multiplied back.
            populations[0].open(self.counts.get(populations[0]))
            * self.evaluator(channel.instantaneous)
            if [p.power for p in populations] == [1]
            else share * count
            for channel, populations, share, count in zip(
                m.cell.channels, m.channels, self.shares, m.counts, strict=True
            )
        ]

    @cached_property
    def conductances(self) -> list[Value]:
        channels = self.membrane.cell.channels
        return [self(c.conductance) * x for c, x in zip(channels, self.shares, strict=True)]

    def voltage_rate(self) -> Value:
        m = self.membrane
        if m.structure.clamped:
            return m.k.row("slope").get()
        current: Real = self(m.cell.injected - m.cell.current)
        for channel, g in zip(m.cell.channels, self.conductances, strict=True):
            current = current - g * (self.v - self(channel.reversal))
        return m.k.row("per_capacitance") * current

    def voltage_decay(self) -> Value:
        """The total conductance over the capacitance: how fast the voltage relaxes, per ms."""
        m = self.membrane
        if m.structure.clamped:
            return m.k.constant(0.0)
        conductance = self(derivative(m.cell.current, "v")) + total(self.conductances)
        return m.k.row("per_capacitance") * conductance
