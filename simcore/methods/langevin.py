"""The diffusion approximation of Orio and Soudry (2012), eq. 13.

Between each two connected states flows (a x_i - b x_j) dt + sqrt(|a x_i + b x_j| dt) N(0, 1).
The cost does not depend on the channel count. Not for a few tens of channels, where states empty,
nor for a dt near the fastest time constant, where it diverges.
"""

from collections.abc import Iterator

from simcore.kernels.diffusion import Diffusion, Pair, Traffic
from simcore.kernels.moves import GaussianMoves
from simcore.kernels.occupancy import Step
from simcore.lanes import Value
from simcore.methods._diffusion import DiffusionMethod
from simcore.methods._types import Preset


class PairNoise(Diffusion):
    def noise(self, step: Step, traffic: Traffic) -> Iterator[tuple[Pair, Value]]:
        for pair in self.scheme.pairs:
            yield pair, step.gaussian(traffic(pair))


class Langevin(DiffusionMethod):
    name = "langevin"
    summary = "Orio and Soudry's diffusion approximation, one noise term a transition pair"
    presets = {"langevin_steady": Preset("langevin with steady-state noise", {"noise": "steady"})}
    gating = PairNoise
    staggered_gating = GaussianMoves
    step_ns, staggered_ns = 0.7, 1.4


METHOD = Langevin()
