"""Stochastic shielding: Schmandt and Galán (2012).

As `langevin`, but only transitions that change the conductance are noisy. The mean is right, and
the variance is too low by what the other transitions would have passed on.
"""

from collections.abc import Iterator

from simcore.flags import Flag
from simcore.kernels.diffusion import Diffusion, Pair, Traffic
from simcore.kernels.occupancy import Step
from simcore.lanes import Value
from simcore.methods._diffusion import DiffusionMethod
from simcore.methods._shielding import missing_noise
from simcore.points.point import Point
from simcore.statistics.outcome import Outcome


class ConductanceNoise(Diffusion):
    def noise(self, step: Step, traffic: Traffic) -> Iterator[tuple[Pair, Value]]:
        for i, j in self.scheme.pairs:
            if self.scheme.shares[i] != self.scheme.shares[j]:
                yield (i, j), step.gaussian(traffic((i, j)))


class Shielded(DiffusionMethod):
    name = "shielded"
    summary = "langevin with noise only on transitions that change the conductance"
    gating = ConductanceNoise
    step_ns = 0.45

    def flags(self, point: Point, outcome: Outcome) -> Iterator[Flag]:
        yield from super().flags(point, outcome)
        yield from missing_noise(point, outcome, self.channels(point), "langevin")


METHOD = Shielded()
