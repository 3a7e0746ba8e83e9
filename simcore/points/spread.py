"""A membrane laid over a cable: an array over the compartments wherever a point has a number."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from simcore.arrays import Array
from simcore.cables.compartments import Compartments

MOST_PLACES = 200


@dataclass(frozen=True, eq=False)
class Spread:
    compartments: Compartments
    sites: Mapping[str, int]
    """The compartment of each."""
    detect: str
    parameters: Mapping[str, Any]
    """Those that the cable does not set are plain numbers."""
    counts: tuple[Array, ...]
    capacitance: Array
    """In nF."""
    nanoamps: Array
    """That one unit of the model's current comes to."""
    patches: tuple[int, ...]
    """A few compartments that stand for all: those with the most extreme membranes."""

    @property
    def detecting(self) -> int:
        return self.sites[self.detect]

    @cached_property
    def watched(self) -> Array:
        """The compartments that have a site."""
        return np.unique([*self.sites.values()]).astype(float)

    @cached_property
    def places(self) -> Array:
        """The compartments of a space-time picture."""
        line = self.compartments.line_through(self.detecting)
        picks = np.linspace(0, len(line) - 1, min(len(line), MOST_PLACES)).round()
        return line[picks.astype(int)].astype(float)

    @cached_property
    def electrotonic_gaps(self) -> Array:
        """From each node to its parent: the root of the ms that charge takes to cross."""
        c = self.compartments
        by_node = np.r_[self.capacitance, np.zeros(len(c.parents) - c.count)]
        shared = (by_node + by_node[c.parents.astype(int)]) / 2
        return np.sqrt(shared / np.maximum(c.conductances, 1e-100))

    @property
    def lockstep(self) -> tuple[Any, ...]:
        """What trials must share to run side by side."""
        return self.compartments.wiring, self.detecting, *self.watched, self.places.tobytes()
