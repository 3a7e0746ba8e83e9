"""Fox and Lu's (1994) approximation: noise S N(0, I), where S S' is the diffusion matrix.

Any such S gives the same law, that of `langevin`. The matrix is the Laplacian of the transitions'
traffic, so eliminating one state at a time gives its Cholesky factor without a subtraction.
With `langevin.noise: steady` it is the variant that Orio and Soudry (2012) test in their Fig. 10.
"""

from collections.abc import Iterator
from itertools import combinations

from simcore.kernels.diffusion import Diffusion, Pair, Traffic
from simcore.kernels.occupancy import Step
from simcore.lanes import Value, maximum, total
from simcore.methods._diffusion import DiffusionMethod


class MatrixRoot(Diffusion):
    def noise(self, step: Step, traffic: Traffic) -> Iterator[tuple[Pair, Value]]:
        links = {pair: abs(traffic(pair)) for pair in self.scheme.pairs}
        while links:
            ends = [state for pair in links for state in pair]
            state = min(sorted(set(ends)), key=ends.count)  # the least connected fills in least
            own = {sum(pair) - state: links.pop(pair) for pair in sorted(links) if state in pair}
            variance = total(own.values())
            kick, inverse = step.gaussian(variance), 1.0 / maximum(variance, 1e-300)
            for other, weight in own.items():
                yield (state, other), kick * (weight * inverse)
            for i, j in combinations(sorted(own), 2):
                links[i, j] = links.get((i, j), 0.0) + own[i] * inverse * own[j]


class LangevinMatrix(DiffusionMethod):
    name = "langevin_matrix"
    summary = "Fox and Lu's diffusion approximation, by a square root of the diffusion matrix"
    gating = MatrixRoot
    step_ns = 1.0


METHOD = LangevinMatrix()
