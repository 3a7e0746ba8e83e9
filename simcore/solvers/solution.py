"""What a solver gives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from simcore.arrays import Array
from simcore.flags import Flag


class Solution(NamedTuple):
    measures: dict[str, float]
    """By their names in the `points` table. Empty if the point could not be solved."""
    flags: Sequence[Flag] = ()
    open_moments: Callable[[Array], tuple[Array, Array]] | None = None
    """At given times, the means and variances [time, channel type or logged formula]."""
    binned: Callable[[Array], Array] | None = None
    """For given edges, rows of voltage bin, each open count, and probability. Not for a clamp."""
    rates: Callable[[Array], Array] | None = None
    """Of firing, in Hz, at given times."""
