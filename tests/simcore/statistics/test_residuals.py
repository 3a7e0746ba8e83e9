"""Errors of a linear fit, whose misses are known, under noise of several kinds."""

import numpy as np
import pytest
from scipy import signal, stats

from simcore.statistics.residuals import scatter_of
from tests.support import coloured_noise

TIME = np.linspace(0, 1, 4000)
SLOPES = np.array([-np.expm1(-10 * TIME), TIME * np.exp(-10 * TIME), np.exp(-30 * abs(TIME - 0.7))])
NOISES = {
    "white": lambda rng: rng.normal(size=4000),
    "slow": lambda rng: coloured_noise(rng, 4000, 50),
    "slow under white": lambda rng: 0.3 * coloured_noise(rng, 4000, 50) + rng.normal(size=4000),
    "fading": lambda rng: coloured_noise(rng, 4000, 15) * (0.1 + np.exp(-5 * TIME)),
    "filtered": lambda rng: signal.lfilter(*signal.bessel(4, 0.05), rng.normal(size=4200))[200:],
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", NOISES)
def test_intervals_cover_and_are_not_much_too_wide(kind):
    rng, inverse, misses, errors = (
        np.random.default_rng(0),
        np.linalg.inv(SLOPES @ SLOPES.T),
        [],
        [],
    )
    for _ in range(120):
        misses.append(inverse @ SLOPES @ (noise := NOISES[kind](rng)))
        scatters = scatter_of(SLOPES, noise - misses[-1] @ SLOPES)
        errors.append(np.max([np.diag(inverse @ x @ inverse) for x in scatters], axis=0) ** 0.5)
    for covered in np.sum(np.abs(misses) < 1.96 * np.array(errors), axis=0):
        assert stats.binomtest(covered, 120, 0.95, "less").pvalue > 1e-3
    assert (np.median(errors, axis=0) < 1.4 * np.std(misses, axis=0)).all()
