"""How a channel type's populations begin a trial: from given counts, or from their steady state."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simcore.cell import Cell, Channel, Population
from simcore.errors import refuse, within
from simcore.schemes import Array, Scheme, reachable
from simcore.settings import Settings
from simcore.structure import Treatment

Parameters = tuple[tuple[str, float], ...]


class Start(NamedTuple):
    """How one population begins a trial."""

    size: int
    shares: Array
    given: bool
    """The counts are exactly size * shares, not a draw from them."""


def starts_of(
    cell: Cell,
    channel: Channel,
    treatment: Treatment,
    count: int,
    settings: Settings,
    parameters: Parameters,
    v: float,
) -> list[Start]:
    given, populations = settings.initial.channels.get(channel.name), treatment.populations
    if given is None:
        with within("model", "channels", channel.name):
            return [
                Start(count * p.power, _steady(cell, p, parameters, v), False) for p in populations
            ]
    shares = np.zeros(len(channel.scheme.states))
    for state, n in given.items():
        with within("initial", "channels", channel.name):
            shares[channel.scheme.index(state)] += n / max(count, 1)
    if populations == channel.coupled:
        return [Start(count, shares, True)]
    opened = shares @ np.array(channel.scheme.levels)
    return [
        Start(count * p.power, np.array([p.power - n, n]) / p.power, True)
        for p, n in zip(populations, opened, strict=True)
    ]


@lru_cache(maxsize=1024)
def _steady(cell: Cell, population: Population, parameters: Parameters, v: float) -> Array:
    steady = population.scheme.steady_state(cell.at_start(dict(parameters), v))
    _check_reachable(population.scheme)
    return steady


@lru_cache(maxsize=256)
def _check_reachable(scheme: Scheme) -> None:
    visited = reachable(scheme.links).all(axis=0)
    if not visited.all():
        state = scheme.states[int(np.argmin(visited))]
        raise refuse(
            f"states.{state}",
            "cannot be reached from the steady state; add a transition into it, "
            "or start channels there with initial.channels",
        )
