"""Spikes along a cable: where each begins, and when it passes the sites.

A compartment is *active* from a spike until it is armed again. One that fires near an active one
carries that one's spike on. One that fires with none near begins a new spike.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from simcore.arrays import Array
from simcore.kernels import layout
from simcore.kernels.hines import Circuit
from simcore.kernels.membrane import Membrane
from simcore.kernels.path import Path
from simcore.kernels.spikes import Trigger
from simcore.lanes import Value, maximum, minimum, where
from simcore.points.point import Point

_NEAR = 0.5  # in remoteness: it spans an internode, and a few compartments that fire out of turn


class Fronts(Trigger):
    def __init__(self, membrane: Membrane, circuit: Circuit) -> None:
        super().__init__(membrane, "front.", local=True)
        k, self._circuit = self.k, circuit
        self._spike = k.row("front.spike", -1.0, local=True)
        """The name of its last, as `layout` has it."""
        self._remoteness = k.row("remoteness", lambda p: p.spread.remoteness, local=True)
        self._watched = k.row("watched", _watched, local=True)
        self._begun = k.row("front.begun", 0.0)
        self._nearest, self._found, self._highest, self._origin = (
            k.scratch(f"front.{name}") for name in ("nearest", "found", "highest", "origin")
        )

    def follow(self, here: Value, course: Callable[[], Path], v: Value) -> None:
        """The compartment is about to move along its whole course, to the voltage `v`."""
        k = self.k
        with k.when(self.reached(v)):
            path = course()
            time = path.start.t + minimum(self.crossing(path, path.h, v), path.h)
            with k.when(self.allowed(self.armed > 0.0, time, charged=True)):
                self._name_spike(here)
                self.armed.set(0.0)
                with k.when((self._watched > 0.0) & (time >= self.burn_in)):
                    k.log(layout.SITE_SPIKE, time, here.to("f64"), self._spike)
        self.rearm_at(v)

    def _name_spike(self, here: Value) -> None:
        k, count, place = self.k, self._circuit.count, here.to("f64")
        for row, start in ((self._nearest, _NEAR), (self._found, -1.0), (self._highest, -math.inf)):
            row.set(start)
        self._origin.set(place)
        # Nearly always, it comes from the next compartment.
        self._look(maximum(place - 1.0, 0.0), minimum(place + 2.0, count))
        with k.when(self._found < 0.0):
            self._look(k.constant(0.0), count)
        with k.when(self._found < 0.0):
            self._found.set(self._begun * layout.ORIGINS + self._origin)
            self._begun.add(1.0)
        self._spike.set(self._found)

    def _look(self, first: Value, stop: Value) -> None:
        """For the nearest active compartment, and the highest of those that are not."""
        k, own = self.k, self._remoteness.get()
        with k.counting(first, stop) as other, k.at(other):
            gap, v = abs(self._remoteness - own), self._circuit.voltage
            nearer = (gap < self._nearest) & self.armed.equals(0.0) & (self._spike >= 0.0)
            higher = (gap < _NEAR) & (v > self._highest) & (self.armed > 0.0)
            self._nearest.set(where(nearer, gap, self._nearest))
            self._found.set(where(nearer, self._spike, self._found))
            self._highest.set(where(higher, v, self._highest))
            self._origin.set(where(higher, other.to("f64"), self._origin))


def _watched(point: Point) -> Array:
    return np.isin(np.arange(point.compartments), point.spread.watched)
