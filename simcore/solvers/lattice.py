"""Every way that a cell's channels can be spread over their states, and the jumps between them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import combinations, pairwise, product
from typing import NamedTuple

import numpy as np

from simcore.arrays import Array
from simcore.points.point import Point


class Law(NamedTuple):
    """A stationary law over cells of voltage and the sites of a lattice."""

    faces: Array
    mass: Array
    """[cell, site]"""
    firing_rate: float


def lattice_size(point: Point) -> int:
    starts = (start for channel in point.starts for start in channel)
    return math.prod(math.comb(s.size + len(s.shares) - 1, len(s.shares) - 1) for s in starts)


class Lattice:
    def __init__(self, point: Point) -> None:
        self.point = point
        self._populations = [p for t in point.structure.methods for p in t.populations]
        self._starts = [start for channel in point.starts for start in channel]
        spreads = (_spreads(start.size, len(start.shares)) for start in self._starts)
        self.sites = {site: i for i, site in enumerate(product(*spreads))}
        """For each population, its count in each state."""

    def __len__(self) -> int:
        return len(self.sites)

    def first_site(self) -> int:
        """The one nearest to where trials start."""
        wanted = [start.size * start.shares for start in self._starts]
        misses = (
            sum(np.abs(x - y).sum() for x, y in zip(wanted, s, strict=True)) for s in self.sites
        )
        return int(np.argmin(list(misses)))

    def jumps(self, v: Array) -> Iterator[tuple[int, int, Array]]:
        """From a site, to a site, at these rates over `v`."""
        at = self.point.at(v, self.point.drive.stimulus.first_level)
        for site, source in self.sites.items():
            for p, (population, counts) in enumerate(zip(self._populations, site, strict=True)):
                for i, j, factor, rate in population.scheme.reactions:
                    if counts[i]:
                        moved = tuple(n - (k == i) + (k == j) for k, n in enumerate(counts))
                        target = self.sites[*site[:p], moved, *site[p + 1 :]]
                        yield source, target, counts[i] * factor * at(rate) + 0 * v

    def shares(self, v: Array) -> list[Array]:
        """For each channel type, [voltage, site]: the share of it that conducts."""
        point, fractions = self.point, []
        for p, (population, start) in enumerate(zip(self._populations, self._starts, strict=True)):
            opened = np.array([site[p] for site in self.sites]) @ population.scheme.shares
            fractions.append((opened / max(start.size, 1)) ** population.power)
        at, rest = point.at(v, point.drive.stimulus.first_level), iter(fractions)
        return [
            np.outer(at(channel.instantaneous) + 0 * v, math.prod(next(rest) for _ in starts))
            for channel, starts in zip(point.cell.channels, point.starts, strict=True)
        ]

    def voltage_rate(self, v: Array) -> Array:
        """[voltage, site], with the mean of any Poisson input."""
        point, cell = self.point, self.point.cell
        at = point.at(v, point.drive.stimulus.first_level)
        current = np.outer(at(cell.injected - cell.current) + 0 * v, np.ones(len(self)))
        for channel, share in zip(cell.channels, self.shares(v), strict=True):
            current += share * (at(channel.conductance) * -at(channel.force) + 0 * v)[:, None]
        return current / at(cell.capacitance) + point.drive.drift


def _spreads(units: int, states: int) -> list[tuple[int, ...]]:
    slots = units + states - 1
    walls = combinations(range(slots), states - 1) if states > 1 else [()]
    return [tuple(b - a - 1 for a, b in pairwise((-1, *wall, slots))) for wall in walls]
