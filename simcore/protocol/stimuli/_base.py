"""What a kind of stimulus must say about itself."""

from __future__ import annotations

import math
from typing import Any, ClassVar, NamedTuple

from simcore.arrays import Array
from simcore.documents.fields import Section
from simcore.protocol.waveforms import Knot

CURRENT = "current"
"""As a unit: whichever one the model's currents have."""


class Sinusoid(NamedTuple):
    """A current of amplitude * sin(2 pi t / period + phase)."""

    amplitude: float
    period: float
    phase: float


class Jumps(NamedTuple):
    """Voltage jumps of `size` mV, in a Poisson process of `rate` per ms."""

    rate: float
    size: float


class Cycles(NamedTuple):
    """Of a periodic stimulus."""

    period: float
    start: float | None
    """When the first begins. None if nothing marks it."""
    stop: float = math.inf
    pulsed: bool = False
    """Whether each is a pulse, to which the cell answers by itself."""


class Stimulus(Section):
    """The sum of a piecewise-linear current, `sines` and `jumps`. Its fields are its settings."""

    kind: str

    units: ClassVar[dict[str, str]] = {}
    """By field."""
    sloped: ClassVar[bool] = True
    """False promises that no knot has a slope, which lets the exact methods take long steps."""

    def knots(self, duration: float) -> list[Knot] | Array:
        """The piecewise-linear part, from time 0. Of knots at one time, the last holds."""
        return [(0.0, 0.0, 0.0)]

    def edges(self, duration: float) -> int:
        """How many knots there are. A kind that has very many says so without listing them."""
        return len(self.knots(duration))

    def surely_varies(self, duration: float) -> bool:
        """Likewise a short cut. False says nothing."""
        return False

    @property
    def sines(self) -> tuple[Sinusoid, ...]:
        return ()

    @property
    def jumps(self) -> tuple[Jumps, ...]:
        return ()

    @property
    def cycles(self) -> Cycles | None:
        return None

    @property
    def onset(self) -> float | None:
        """When it begins, if it is timed."""
        return getattr(self, "start", None)

    def plain(self) -> dict[str, Any]:
        return {"kind": self.kind} | super().plain()
