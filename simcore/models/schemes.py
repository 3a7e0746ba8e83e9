"""Kinetic schemes: the Markov chain that each channel, or each subunit, follows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simcore.algebra.evaluation import Evaluator
from simcore.algebra.expressions import ZERO, Expr, split_factor
from simcore.arrays import Array
from simcore.errors import refuse, suggest


class Reaction(NamedTuple):
    """One unit moves from `source` to `target` at `factor` times `rate` per ms."""

    source: int
    target: int
    factor: float
    rate: Expr


class Subunit(NamedTuple):
    """A gate with kinetics."""

    name: str
    power: int
    alpha: Expr
    beta: Expr


@dataclass(frozen=True, eq=False)
class Scheme:
    states: tuple[str, ...]
    shares: tuple[float, ...]
    reactions: tuple[Reaction, ...]
    subunits: tuple[Subunit, ...] = ()
    """The independent gates it is the product of, if any."""

    @classmethod
    def of_subunits(cls, subunits: Sequence[Subunit]) -> Scheme:
        """States count the open subunits of each gate: h0m0 ... h1m3."""
        levels = list(product(*(range(s.power + 1) for s in subunits)))
        index = {level: i for i, level in enumerate(levels)}
        reactions = []
        for level, i in index.items():
            for g, (opened, s) in enumerate(zip(level, subunits, strict=True)):
                for change, ways, rate in ((1, s.power - opened, s.alpha), (-1, opened, s.beta)):
                    if ways:
                        target = index[(*level[:g], opened + change, *level[g + 1 :])]
                        reactions.append(Reaction(i, target, float(ways), rate))
        states = tuple(
            "".join(f"{s.name}{n}" for s, n in zip(subunits, level, strict=True)) or "open"
            for level in levels
        )
        return cls(states, (0.0,) * (len(levels) - 1) + (1.0,), tuple(reactions), tuple(subunits))

    @classmethod
    def of_transitions(
        cls, shares: dict[str, float], transitions: Sequence[tuple[str, str, Expr]]
    ) -> Scheme:
        index = {state: i for i, state in enumerate(shares)}
        reactions = []
        for source, target, rate in transitions:
            factor, rest = split_factor(rate)
            if factor <= 0:
                factor, rest = 1.0, rate
            reactions.append(Reaction(index[source], index[target], factor, rest))
        reactions.sort(key=lambda reaction: reaction.source)
        return cls(tuple(shares), tuple(shares.values()), tuple(reactions))

    @cached_property
    def levels(self) -> list[tuple[int, ...]]:
        """The open subunits of each gate, in each state."""
        return list(product(*(range(s.power + 1) for s in self.subunits)))

    @cached_property
    def state_names(self) -> dict[str, int]:
        """Where each state stands, by each of its names. Gates may be named in any order."""
        known = {word: i for i, word in enumerate(self.states)}
        if self.subunits:
            known["open"] = len(self.states) - 1
        for i, level in enumerate(self.levels if 1 < len(self.subunits) <= 5 else ()):
            parts = [f"{s.name}{n}" for s, n in zip(self.subunits, level, strict=True)]
            known |= dict.fromkeys(map("".join, permutations(parts)), i)
        return known

    def index(self, state: str) -> int:
        known = self.state_names
        if state not in known:
            raise refuse(state, f"unknown state; {suggest(state, self.states)}")
        return known[state]

    @cached_property
    def pairs(self) -> dict[tuple[int, int], list[Reaction]]:
        """The reactions, in either direction, between each two connected states i < j."""
        pairs: dict[tuple[int, int], list[Reaction]] = {}
        for r in self.reactions:
            pairs.setdefault((min(r.source, r.target), max(r.source, r.target)), []).append(r)
        return pairs

    @cached_property
    def speeds(self) -> list[Expr]:
        """How fast each gate relaxes, or each two connected states: one over a time constant."""
        pairs = (sum((r.rate * r.factor for r in pair), ZERO) for pair in self.pairs.values())
        return [gate.alpha + gate.beta for gate in self.subunits] or list(pairs)

    @cached_property
    def links(self) -> NDArray[np.bool_]:
        links = np.zeros((len(self.states),) * 2, bool)
        for reaction in self.reactions:
            links[reaction.source, reaction.target] = True
        return links

    def generator(self, at: Evaluator) -> Array:
        """Q[i, j], the rate from i to j; rows sum to zero."""
        q = np.zeros((len(self.states),) * 2)
        for source, target, factor, rate in self.reactions:
            q[source, target] += factor * at(rate)
        return q - np.diag(q.sum(axis=1))

    def steady_state(self, at: Evaluator) -> Array:
        """By Grassmann, Taksar and Heyman's elimination, which never subtracts."""
        q = self.generator(at)
        kept = self.recurrent(q > 0)
        q = q[np.ix_(kept, kept)]
        for n in range(len(kept) - 1, 0, -1):
            q[:n, n] /= q[n, :n].sum()
            q[:n, :n] += np.outer(q[:n, n], q[n, :n])
        weights = np.ones(len(kept))
        for n in range(1, len(kept)):
            weights[n] = weights[:n] @ q[:n, n]
        steady = np.zeros(len(self.states))
        steady[kept] = weights / weights.sum()
        return steady

    def equilibrium(self, at: Evaluator) -> Array:
        """A steady state, roughly, also where there is more than one."""
        balance = np.vstack([np.nan_to_num(self.generator(at).T), np.ones(len(self.states))])
        return np.linalg.lstsq(balance, np.eye(len(balance))[-1])[0]

    def fluctuations(self, at: Evaluator) -> tuple[float, Array]:
        """Of one unit at equilibrium: its variance, and each transition's slow power [from, to]."""
        q, steady, conducts = self.generator(at), self.equilibrium(at), np.array(self.shares)
        # How much more a unit will conduct, over all time, for being in each state now.
        worth = np.linalg.lstsq(np.nan_to_num(q), steady @ conducts - conducts)[0]
        power = np.abs(steady[:, None] * q) * np.subtract.outer(worth, worth) ** 2
        return float(steady @ (conducts - steady @ conducts) ** 2), power

    def recurrent(self, links: NDArray[np.bool_]) -> NDArray[np.intp]:
        """The one set of states that is never left."""
        if self.subunits and np.array_equal(links, self.links):
            return np.arange(len(links))  # every gate opens and closes
        first, *others = _closed_classes(links.tobytes(), len(links))
        if others:
            one, other = self.states[first[0]], self.states[others[0][0]]
            raise refuse(
                "",
                f"no unique steady state: {one!r} and {other!r} never lead to each other; "
                "connect them, or give initial.channels",
            )
        return first


@lru_cache(maxsize=256)
def _closed_classes(packed_links: bytes, states: int) -> list[NDArray[np.intp]]:
    """The sets of states that lead to each other and nowhere else, by their first state."""
    from scipy.sparse.csgraph import connected_components  # slow to import

    links = np.frombuffer(packed_links, np.bool_).reshape(states, states)
    _, classes = connected_components(links, connection="strong")
    left = classes[(links & np.not_equal.outer(classes, classes)).any(axis=1)]
    return [np.flatnonzero(classes == each) for each in dict.fromkeys(classes) if each not in left]
