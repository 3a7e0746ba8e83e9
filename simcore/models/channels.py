"""A channel type, and the populations that it is simulated as."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from simcore.algebra.expressions import Expr
from simcore.models.schemes import Scheme
from simcore.models.scope import opened_name, share_name, state_name


@dataclass(frozen=True, eq=False)
class Population:
    """Independent units that follow one scheme: a type's channels, or one gate's subunits.

    There are `power` units a channel, and the conductance goes as their open share to that power.
    """

    scheme: Scheme
    power: int = 1


@dataclass(frozen=True, eq=False)
class ChannelType:
    name: str
    count: int | None
    density: Expr | None
    conductance: Expr
    reversal: Expr | None
    force: Expr
    """The driving force: v - reversal, unless the model gives another."""
    instantaneous: Expr
    """The product of the gates that have no kinetics."""
    scheme: Scheme

    @cached_property
    def coupled(self) -> tuple[Population, ...]:
        return (Population(self.scheme),)

    @cached_property
    def uncoupled(self) -> tuple[Population, ...]:
        gates = self.scheme.subunits
        apart = (Population(Scheme.of_subunits([s._replace(power=1)]), s.power) for s in gates)
        return tuple(apart) or self.coupled

    def gating(
        self,
        wanted: Collection[str],
        count: Any,
        populations: Sequence[Population],
        shares: Sequence[Any],
    ) -> dict[str, Any]:
        """The values of those of its names in `wanted`, from each population's share in each state.

        They may be numbers, arrays or lane values. Each rises with every share.
        """
        values = {}
        if not {share_name(self.name), opened_name(self.name)}.isdisjoint(wanted):
            conducting = (
                sum(x * share for x, share in zip(own, p.scheme.shares, strict=True) if share)
                ** p.power
                for p, own in zip(populations, shares, strict=True)
            )
            values[share_name(self.name)] = share = math.prod(conducting)
            values[opened_name(self.name)] = share * count
        for i in range(len(self.scheme.states)):
            if state_name(self.name, i) in wanted:
                values[state_name(self.name, i)] = self._in_state(i, populations, shares) * count
        return values

    def _in_state(
        self, i: int, populations: Sequence[Population], shares: Sequence[Sequence[Any]]
    ) -> Any:
        if tuple(populations) == self.coupled:
            return shares[0][i]
        # Uncoupled subunits are dealt out to the channels at random.
        gates = zip(populations, shares, self.scheme.levels[i], strict=True)
        return math.prod(
            math.prod([opened] * n + [shut] * (p.power - n), start=math.comb(p.power, n))
            for p, (shut, opened), n in gates
        )
