"""The one table that a simulation's kernels look their inputs up in."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from simcore.arrays import Array


class LookupTable:
    """An array that several points share stands in it once."""

    def __init__(self) -> None:
        self._arrays = [np.zeros(4)]  # what a lane reads when it has nothing to look up
        self._places: dict[int, int] = {}
        self._size = 4

    def place(self, array: Array) -> int:
        if id(array) not in self._places:
            self._arrays.append(array)
            self._places[id(array)], self._size = self._size, self._size + array.size
        return self._places[id(array)]

    @cached_property
    def flat(self) -> Array:
        """Ask once every array has been placed."""
        return np.concatenate([array.ravel() for array in self._arrays])
