"""The mean-field equations, dx/dt = x Q(v), by Euler's method: the limit of many channels."""

from simcore.kernels.moves import MeanMoves
from simcore.kernels.occupancy import Occupancy, Step
from simcore.methods._types import SteppedMethod


class MeanField(Occupancy):
    def step(self, step: Step) -> None:
        self.move(self.propensities(lambda rate: step.rates(rate) * step.h))


class Deterministic(SteppedMethod):
    name = "deterministic"
    summary = "the mean-field equations"
    states = "mean"
    gating = MeanField
    staggered_gating = MeanMoves
    step_ns = 0.2


METHOD = Deterministic()
