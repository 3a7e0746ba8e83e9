"""The mean-field equations, dx/dt = x Q(v), by Euler's method: the limit of many channels."""

from simcore.kernels.occupancy import Occupancy, Step
from simcore.methods import Method


class MeanField(Occupancy):
    def step(self, step: Step) -> None:
        self.move(self.propensities(lambda rate: step.rates(rate) * step.h))


METHOD = Method("deterministic", "the mean-field equations", "mean", MeanField, step_ns=0.2)
