"""How a channel type's populations begin a trial: from given counts, or from their steady state."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from simcore.arrays import Array
from simcore.errors import refuse, within
from simcore.models.cell import Cell, ChannelType, Population
from simcore.models.schemes import Scheme
from simcore.points.point import Start
from simcore.points.structure import ChannelMethod
from simcore.protocol.settings import Settings

Parameters = tuple[tuple[str, float], ...]


def starts_of(
    cell: Cell,
    channel: ChannelType,
    method: ChannelMethod,
    count: int,
    settings: Settings,
    parameters: Parameters,
    v: float,
) -> list[Start]:
    given, populations = settings.initial.channels.get(channel.name), method.populations
    if given is None:
        with within("model", "channels", channel.name):
            return [
                Start(count * p.power, _steady(cell, p, parameters, v), False) for p in populations
            ]
    shares = np.zeros(len(channel.scheme.states))
    for state, n in given.items():
        with within("initial", "channels", channel.name):
            scheme = channel.scheme
            closed = state == "closed" and scheme.subunits
            place = _closed(cell, scheme, parameters) if closed else scheme.index(state)
            shares[place] += n / max(count, 1)
    if populations == channel.coupled:
        return [Start(count, shares, True)]
    opened = shares @ np.array(channel.scheme.levels)
    return [
        Start(count * p.power, np.array([p.power - n, n]) / p.power, True)
        for p, n in zip(populations, opened, strict=True)
    ]


def _closed(cell: Cell, scheme: Scheme, parameters: Parameters) -> int:
    """The state that is shut but can open: no gate that closes on depolarisation has done so."""
    at = cell.at_start(dict(parameters), np.array([-100.0, 100.0]))
    steady = (np.broadcast_to(at(x.alpha / (x.alpha + x.beta)), 2) for x in scheme.subunits)
    inactivates = [low > high for low, high in steady]
    if all(inactivates):  # then they are what opens the channel, as in an h current
        return 0
    levels = (gate.power * x for gate, x in zip(scheme.subunits, inactivates, strict=True))
    return scheme.levels.index(tuple(levels))


@lru_cache(maxsize=1024)
def _steady(cell: Cell, population: Population, parameters: Parameters, v: float) -> Array:
    steady = population.scheme.steady_state(cell.at_start(dict(parameters), v))
    _check_reachable(population.scheme)
    return steady


@lru_cache(maxsize=256)
def _check_reachable(scheme: Scheme) -> None:
    if unvisited := set(range(len(scheme.states))) - set(scheme.recurrent(scheme.links)):
        state = scheme.states[min(unvisited)]
        raise refuse(
            f"states.{state}",
            "cannot be reached from the steady state; add a transition into it, "
            "or start channels there with initial.channels",
        )
