"""The stimulus or the clamp's command, inside a kernel."""

from __future__ import annotations

import math

from simcore.kernels.kernel import Kernel
from simcore.lanes import Row, Value, maximum, minimum, sine_of_turns, total
from simcore.points.structure import Structure


class Inputs:
    """The driver keeps the kernel's `level`, `slope` and `since` at the piece that holds now."""

    def __init__(self, k: Kernel, structure: Structure) -> None:
        self.k, self.structure = k, structure
        self.sines = [self._sine(i) for i in range(structure.sines)]

    def _sine(self, i: int) -> tuple[Row, Row, Row]:
        """Its amplitude, its turns per ms and its turn at time 0."""
        return (
            self.k.row(f"sine{i}.amplitude", lambda point: point.drive.sines[i].amplitude),
            self.k.row(f"sine{i}.frequency", lambda point: 1 / point.drive.sines[i].period),
            self.k.row(f"sine{i}.phase", lambda point: point.drive.sines[i].phase / math.tau),
        )

    def line(self, t: Value) -> Value:
        """The piecewise-linear input: the clamp's voltage, or part of the current."""
        level = self.k.level.get()
        sloped = self.structure.sloped or self.structure.clamped
        return level + self.k.slope * (t - self.k.since) if sloped else level

    def stimulus(self, t: Value) -> Value:
        if self.structure.clamped:
            return self.k.constant(0.0)
        return self.line(t) + total(a * sine_of_turns(f * t + p) for a, f, p in self.sines)

    def mean_stimulus(self, t: Value, h: Value) -> Value:
        """Over a step that holds no edge."""
        if self.structure.clamped:
            return self.stimulus(t)
        middle = t + h * 0.5
        mean = self.line(middle)
        for a, f, p in self.sines:
            half = maximum(f * h * 0.5, 1e-300)
            damping = sine_of_turns(half) / (half * math.tau)
            mean = mean + a * damping * sine_of_turns(f * middle + p)
        return mean

    def stimuli(self, t: Value, h: Value) -> tuple[Value, Value]:
        """Bounds on the stimulus over a step that holds no edge."""
        if self.structure.clamped:
            return self.stimulus(t), self.stimulus(t)
        ends = self.line(t), self.line(t + h)
        low, high = minimum(*ends), maximum(*ends)
        for a, f, p in self.sines:
            middle, reach = sine_of_turns(f * (t + h * 0.5) + p), f * h * math.pi
            ends = a * maximum(middle - reach, -1.0), a * minimum(middle + reach, 1.0)
            low, high = low + minimum(*ends), high + maximum(*ends)
        return low, high


class PoissonInput:
    """Input number `i`. It has a substream of its own, so its times follow no other's events."""

    def __init__(self, k: Kernel, i: int) -> None:
        self.k, self._substream = k, -1.0 - i
        self.size = k.row(f"poisson{i}.size", lambda point: point.drive.jumps[i].size)
        self.arrival = k.row(f"poisson{i}.arrival", 0.0)
        self._rate = k.row(f"poisson{i}.rate", lambda point: point.drive.jumps[i].rate)
        self._drawn = k.row(f"poisson{i}.drawn", 0.0)

    def schedule(self) -> None:
        """Move `arrival` on to the next jump."""
        self.arrival.add(self.k.random.exponential_at(self._substream, self._drawn) / self._rate)
        self._drawn.add(1.0)
