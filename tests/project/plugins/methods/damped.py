"""`langevin` with a share of its variance."""

from simcore.documents.fields import Positive
from simcore.flags import Flag
from simcore.kernels.diffusion import Diffusion
from simcore.methods import DiffusionMethod, LangevinOptions


class DampedOptions(LangevinOptions):
    key = "damped"

    share: Positive = 1.0


class DampedNoise(Diffusion):
    def noise(self, step, traffic):
        for pair in self.scheme.pairs:
            yield pair, step.gaussian(traffic(pair) * self.method.options.share)


class Damped(DiffusionMethod):
    name = "damped"
    summary = "langevin with less noise"
    options = DampedOptions
    gating = DampedNoise

    def flags(self, point, outcome):
        if point.settings.damped.share < 1:
            yield Flag("damped_noise", "the noise is too small; set damped.share to 1")


METHOD = Damped()
