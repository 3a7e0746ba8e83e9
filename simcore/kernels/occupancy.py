"""A population inside a kernel: how many of its units are in each state."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

from simcore.algebra.expressions import Expr
from simcore.lanes import Program, Real, Row, Value, total, where
from simcore.lanes.random import Normal, Random
from simcore.models.cell import Population
from simcore.models.schemes import Scheme
from simcore.points.structure import ChannelMethod

Rates = Callable[[Expr], Any]


@dataclass
class Step:
    """What a stepped method is given to advance its population by one step."""

    h: Value
    rates: Rates
    """At the voltage where the step begins."""
    random: Random
    normals: Iterator[Normal]
    fail: Callable[[Value, int], None]

    def gaussian(self, variance: Value) -> Value:
        """Only the size of the noise is single precision; it is added to the state in double."""
        return next(self.normals).of(variance)


class Occupancy:
    """A stepped method subclasses this and writes `step`."""

    def __init__(
        self, k: Program, name: str, population: Population, method: ChannelMethod
    ) -> None:
        self.k, self.name, self.method = k, name, method
        self.scheme, self.power = population.scheme, population.power
        self.counts = [self.row(f"state{i}") for i in range(len(self.scheme.states))]
        self.size, self.per_unit = self.row("size"), self.row("per_unit")
        self.flips: tuple[Row, Row] | None = None
        """Where to count openings and closings, if they are wanted."""

    @staticmethod
    def is_drawn(scheme: Scheme) -> bool:
        """Whether a noisy population starts from a multinomial draw, or from its mean."""
        return True

    def row(self, name: str) -> Row:
        return self.k.row(f"{self.name}.{name}")

    def begin(self, start: Step) -> None:
        """Set up a trial, once its counts are in place."""

    def step(self, step: Step) -> None:
        raise NotImplementedError

    def open(self, counts: Sequence[Value] | None = None) -> Value:
        """Units weighted by their share of the conductance."""
        pairs = zip(counts or self.counts, self.scheme.shares, strict=True)
        return self.k.constant(total(n * share for n, share in pairs if share))

    def conducting(self) -> Real:
        pairs = zip(self.counts, self.scheme.shares, strict=True)
        return self.k.constant(total(n for n, share in pairs if share))

    def propensities(self, rates: Rates, counts: Sequence[Value] | None = None) -> list[Value]:
        """For each reaction, its events per ms."""
        x = counts or self.counts
        return [r.factor * rates(r.rate) * x[r.source] for r in self.scheme.reactions]

    def weights(self) -> dict[Expr, Value]:
        """For each distinct rate, what multiplies it in the total propensity."""
        weights: dict[Expr, Any] = {}
        for r in self.scheme.reactions:
            weights[r.rate] = weights.get(r.rate, 0.0) + self.counts[r.source] * r.factor
        return weights

    def changes(self, amounts: Sequence[Value]) -> list[Real]:
        """Each state's net gain when each reaction moves its amount."""
        moved = dict(zip(map(id, self.scheme.reactions), amounts, strict=True))
        gains: list[Any] = [0.0] * len(self.counts)
        for (i, j), reactions in self.scheme.pairs.items():
            net: Any = 0.0
            for r in reactions:
                net = net + moved[id(r)] if r.source == i else net - moved[id(r)]
            gains[i], gains[j] = gains[i] - net, gains[j] + net
        return gains

    def move(self, amounts: Sequence[Value]) -> None:
        for count, gain in zip(self.counts, self.changes(amounts), strict=True):
            count.add(gain)
        shares = self.scheme.shares
        for r, amount in zip(self.scheme.reactions, amounts, strict=True):
            if self.flips and bool(shares[r.source]) != bool(shares[r.target]):
                self.flips[bool(shares[r.source])].add(amount)


def select_reaction(propensities: Sequence[Value], target: Value) -> list[Value]:
    """1 for the first reaction whose running total exceeds `target`, and 0 for the rest."""
    passed = [where(target < running, 1.0, 0.0) for running in accumulate(propensities)]
    return [*passed[:1], *(after - before for before, after in pairwise(passed))]
