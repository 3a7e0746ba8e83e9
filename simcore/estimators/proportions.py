"""Firing efficiency: its interval at one amplitude, and its probit curve over several."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from simcore.estimators import NotEstimable
from simcore.schemes import Array

Z95 = 1.959963984540054


def wilson(share: float, n: float) -> tuple[float, float]:
    """Wilson's 95% interval."""
    pull = Z95**2 / n
    centre = (share + pull / 2) / (1 + pull)
    half = math.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return (centre - half if share > 0 else 0.0), (centre + half if share < 1 else 1.0)


class Probit(NamedTuple):
    threshold: float
    threshold_se: float
    sigma: float
    sigma_se: float


class Separated(NotEstimable):
    """An all-or-nothing curve. The threshold lies between `low` and `high`."""

    def __init__(self, low: float, high: float) -> None:
        super().__init__(
            f"the curve is all or nothing, so the threshold is only bracketed, between {low:g} "
            f"and {high:g}; add amplitudes there"
        )
        self.low, self.high = low, high


def probit(x: Array, fired: Array, trials: Array) -> Probit:
    """Fit P(fire) = Phi((x - threshold) / sigma) by maximum likelihood (Fisher scoring).

    A curve that falls with x, as under hyperpolarising pulses, has a positive sigma too.
    """
    _check_overlap(x, fired, trials)
    mixed = x[(fired > 0) & (fired < trials)]
    centre = mixed.mean() if len(mixed) else x.mean()
    design = np.column_stack([np.ones_like(x), (x - centre) / np.ptp(x)])
    fit = np.zeros(2)
    for _ in range(500):
        z = design @ fit
        density = -0.5 * (z * z + math.log(math.tau))
        up, down = np.exp(density - log_ndtr(z)), np.exp(density - log_ndtr(-z))
        information = design.T @ (design * (trials * up * down)[:, None])
        step = np.linalg.lstsq(information, design.T @ (fired * up - (trials - fired) * down))[0]
        fit += step
        if step @ information @ step < 1e-18:
            break
    else:
        raise NotEstimable("the probit fit did not converge; the curve may not be monotone")
    (a, b), covariance = fit, np.linalg.inv(information)
    if b * b < Z95**2 * covariance[1, 1]:
        raise NotEstimable("firing hardly changes over these amplitudes; widen them or add trials")
    gradient, scale = np.array([-1 / b, a / b**2]), np.ptp(x)
    return Probit(
        centre - scale * a / b,
        scale * math.sqrt(gradient @ covariance @ gradient),
        scale / abs(b),
        scale * math.sqrt(covariance[1, 1]) / b**2,
    )


def _check_overlap(x: Array, fired: Array, trials: Array) -> None:
    """The likelihood has a maximum only if firing and silent trials overlap."""
    firing, silent = x[fired > 0], x[fired < trials]
    if not len(firing) or not len(silent):
        who = "every" if len(firing) else "no"
        raise NotEstimable(f"{who} trial fired, so the threshold is outside these amplitudes")
    for below, above in ((silent, firing), (firing, silent)):
        if below.max() <= above.min():
            # With one mixed amplitude, the threshold may be on either side of it.
            low = x[x < above.min()].max(initial=-math.inf)
            raise Separated(low, x[x > below.max()].min(initial=math.inf))
