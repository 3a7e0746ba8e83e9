"""All of a trial's inputs together, in the form that kernels take."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from simcore.arrays import Array
from simcore.protocol.clamp import Clamp
from simcore.protocol.stimuli import Stimulus


class Drive:
    """The stimuli or, in their place, the clamp."""

    def __init__(self, stimuli: Sequence[Stimulus], clamp: Clamp | None, duration: float) -> None:
        self.stimuli, self.duration = stimuli, duration
        self.parts: Sequence[Stimulus | Clamp] = [clamp] if clamp else stimuli
        self.sines = tuple(sine for part in stimuli for sine in part.sines)
        self.jumps = tuple(jumps for part in stimuli for jumps in part.jumps)
        self.cycles = tuple(cycles for part in stimuli if (cycles := part.cycles))
        self.sloped = any(part.sloped for part in stimuli)
        self.edges = sum(part.edges(duration) for part in self.parts)

    @property
    def knots(self) -> Array:
        """Rows of time, level and slope: the current, or under a clamp the voltage.

        A train has two rows a pulse, so they are written out on demand and never kept.
        """
        signals = [np.array(part.knots(self.duration), float) for part in self.parts]
        times = np.unique(np.concatenate([[0.0], *(signal[:, 0] for signal in signals)]))
        knots = np.zeros((np.count_nonzero(times < self.duration), 3))
        knots[:, 0] = times = times[: len(knots)]
        for signal in signals:
            since, level, slope = signal[np.searchsorted(signal[:, 0], times, "right") - 1].T
            knots[:, 1] += level + slope * (times - since)
            knots[:, 2] += slope
        return knots

    @cached_property
    def first_level(self) -> float:
        return float(self.knots[0, 1])

    @cached_property
    def steady(self) -> bool:
        """Whether the signal never changes."""
        if any(part.surely_varies(self.duration) for part in self.stimuli):
            return False
        return self.extremes[0] == self.extremes[1]

    @cached_property
    def onset(self) -> float | None:
        """When the first timed part begins: infinite if all have no amplitude, None if none is."""
        timed = [part for part in self.parts if part.onset is not None]
        onsets = (part.onset or 0.0 for part in timed if getattr(part, "amplitude", 1))
        return min(onsets, default=math.inf) if timed else None

    @property
    def drift(self) -> float:
        """Of the voltage, from the jumps, in mV per ms."""
        return sum(part.rate * part.size for part in self.jumps)

    @property
    def diffusion(self) -> float:
        """Half the variance that the jumps add, in mV^2 per ms."""
        return sum(part.rate * part.size**2 for part in self.jumps) / 2

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """Bounds on the signal over a trial."""
        times, levels, slopes = self.knots.T
        values = np.r_[levels, levels + slopes * np.diff(times, append=self.duration)]
        swing = sum(abs(sine.amplitude) for sine in self.sines)
        return float(values.min() - swing), float(values.max() + swing)
