"""Random numbers in lanes. Each lane has its own generator, which moves only when selected."""

from __future__ import annotations

import math
from collections.abc import Iterator

from simcore.lanes.functions import log_of_normal, polynomial
from simcore.lanes.program import Program
from simcore.lanes.values import Real, Value, sqrt

GOLDEN = 0x9E3779B97F4A7C15
MIXERS = (0xBF58476D1CE4E5B9, 0x94D049BB133111EB)


class Random:
    """Blackman and Vigna's xoshiro256++, and beside it any number of counted substreams."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.state = [program.row(f"random{i}", "u64") for i in range(4)]
        self.key = [program.row(f"key{i}", "u64") for i in range(2)]

    def bits(self) -> Value:
        a, b, c, d = (row.get() for row in self.state)
        result = _rotate(a + d, 23) + a
        c, d = c ^ a, d ^ b
        for row, word in zip(
            self.state, (a ^ d, b ^ c, c ^ (b << 17), _rotate(d, 45)), strict=True
        ):
            row.set(word)
        return result

    def uniform(self) -> Value:
        return _unit_interval(self.bits())

    def exponential(self) -> Value:
        return -log_of_normal(self.uniform())

    def normals(self) -> Iterator[Value]:
        """Single-precision normals by Box and Muller's transform; the tails end at 6.66 sigma."""
        while True:
            word = self.bits()
            high, low = (word >> 32).to("u32"), word.to("u32")
            u = (high >> 1).to("f32") * 2.0**-31 + 2.0**-32
            radius = sqrt(abs(log_of_normal(u)))
            # 31 bits give an angle in the right half-plane, and the last bit reflects it.
            x = (low << 1).to("f32") * (math.pi / 2**32)
            series = [math.sqrt(2) * (-1) ** (i // 2) / math.factorial(i) for i in range(12)]
            yield radius * x * polynomial(x * x, series[1::2])
            cosine = radius * polynomial(x * x, series[::2])
            yield (cosine.view("u32") ^ (low & 0x80000000)).view("f32")

    def uniform_at(self, substream: Real, position: Real) -> Value:
        """Number `position` of a substream, whatever else has been drawn."""
        words = [self.program.constant(x).view("u64") for x in (substream, position)]
        first = _mix(self.key[0] + words[0])
        return _unit_interval(_mix(_mix(first + words[1]) ^ self.key[1]))

    def exponential_at(self, substream: Real, position: Real) -> Value:
        return -log_of_normal(self.uniform_at(substream, position))


def _rotate(x: Value, by: int) -> Value:
    return (x << by) | (x >> (64 - by))


def _mix(x: Value) -> Value:
    """SplitMix64's finaliser."""
    x = (x ^ (x >> 30)) * MIXERS[0]
    x = (x ^ (x >> 27)) * MIXERS[1]
    return x ^ (x >> 31)


def _unit_interval(bits: Value) -> Value:
    """52 bits, strictly between 0 and 1."""
    return ((bits >> 12) | 0x3FF0000000000000).view("f64") - (1 - 2.0**-53)
