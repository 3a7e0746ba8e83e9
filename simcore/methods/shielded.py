"""Stochastic shielding: Schmandt and Galán (2012).

As `langevin`, but only transitions that change the conductance are noisy. The mean is right, and
the variance is too low by what the other transitions would have passed on.
"""

from collections.abc import Iterator

from simcore.kernels.diffusion import Diffusion, Pair, Traffic
from simcore.kernels.occupancy import Step
from simcore.lanes import Value
from simcore.methods import Method


class Shielded(Diffusion):
    def noise(self, step: Step, traffic: Traffic) -> Iterator[tuple[Pair, Value]]:
        for i, j in self.scheme.pairs:
            if self.scheme.shares[i] != self.scheme.shares[j]:
                yield (i, j), step.gaussian(traffic((i, j)))


METHOD = Method(
    "shielded",
    "langevin with noise only on transitions that change the conductance",
    "diffusing",
    Shielded,
    shields=True,
    step_ns=0.45,
)
