"""Stochastic shielding: Schmandt and Galán (2012).

As `langevin`, but only transitions that change the conductance are noisy. The mean is right, and
the variance is too low by what the other transitions would have passed on.
"""

from collections.abc import Iterator

import numpy as np

from simcore.flags import Flag
from simcore.kernels.diffusion import Diffusion, Pair, Traffic
from simcore.kernels.occupancy import Step
from simcore.lanes import Value
from simcore.methods._diffusion import DiffusionMethod, rates_move
from simcore.points.point import Point
from simcore.statistics.firing import is_noise_driven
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
        for c in filter(point.structure.reads_states, self.channels(point)):
            if len((channel := point.cell.channels[c]).scheme.states) > 2:
                message = f"formulas read the states of channels.{channel.name}, which lack noise"
                yield Flag("shielded_noise", f"{message}; use the method langevin")
        if point.settings.clamp:
            allowed = 1e-9 if rates_move(point) else 0.05
        elif is_noise_driven(point, outcome):
            allowed = 0.5
        else:
            return
        for c in self.channels(point):
            if _shielded_share(point, c) > allowed:
                name = point.cell.channels[c].name
                message = f"shielding leaves out much of the noise of channels.{name}"
                yield Flag("shielded_noise", f"{message}; use the method langevin")


def _shielded_share(point: Point, c: int) -> float:
    """Of the open count's slow fluctuations, at the start or at the clamp's farthest voltages."""
    scheme, shares = point.structure.methods[c].populations[0].scheme, []
    for v in point.drive.command.extremes if point.settings.clamp else [point.initial_voltage]:
        _, power = scheme.fluctuations(point.at(v))
        shielded = np.equal.outer(scheme.shares, scheme.shares)
        shares.append(power[shielded].sum() / max(power.sum(), 1e-300))
    return max(shares)


METHOD = Shielded()
