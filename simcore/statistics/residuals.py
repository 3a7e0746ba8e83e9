"""How far correlated residuals leave a least-squares estimate in doubt.

With slopes J and residuals r, the estimate's covariance is A^-1 B A^-1, where A = J'J and B is the
covariance of J'r. Two estimates of B are given, since each fails where the other holds.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from simcore.arrays import Array
from simcore.statistics.proportions import Z95

_BAND_GROWTH, _MEMORIES = 1.15, 16
_MODELLED = 120  # frequencies; above them, a band holds enough to speak for itself
_UNEVEN = 2.5  # of the noise's size along the trace, beyond chance
_MOST_TERMS, _WORTH_A_TERM = 3, 3.0  # the second is a gain in the log likelihood
_LAGS, _LOCAL = 4, 12  # correlation times: of the window of Newey and West, and of a local variance


class Scatter(NamedTuple):
    spectral: Array
    """For noise of one spectrum, whose size may drift. One short stretch may fix a parameter."""
    windowed: Array
    """Newey and West's, for any noise or misfit. It is too low unless there are many stretches."""


def scatter_of(slopes: Array, residuals: Array) -> Scatter:
    """`slopes` is [parameter, sample]. The samples are taken to be evenly spaced."""
    n, variance = len(residuals), float(np.mean(residuals**2))
    if not variance:
        return Scatter(*np.zeros((2, len(slopes), len(slopes))))
    spectral, memory = _spectral(slopes, residuals)
    freedom = 1 + min(n / (2 * max(memory, 1)), _MODELLED / 2, max(n - len(slopes) - 1, 0))
    if 4 * (width := int(max(_LOCAL * memory, n / 64, 50))) < n:
        local = _moving_sums(np.array([residuals**2, np.ones(n)]), width)[:, width // 2 :][:, :n]
        sizes = np.sqrt(local[0] / local[1] + 0.01 * variance)
        if sizes.max() > _UNEVEN * sizes.min():
            spectral, freedom = (
                _spectral(slopes * sizes, residuals / sizes)[0],
                min(freedom, _LOCAL),
            )
    # Widened as by Student's t, since the noise is itself known only so well.
    spectral = spectral * (stdtrit(freedom, 0.975) / Z95) ** 2
    windows = _moving_sums(slopes * residuals, width := int(np.clip(_LAGS * memory, 1, 1 + n // 8)))
    return Scatter(spectral, windows @ windows.T / width)


def _moving_sums(rows: Array, width: int) -> Array:
    """Over every window that overlaps them."""
    sums = np.cumsum(np.pad(rows, [(0, 0), (width, width - 1)]), axis=1)
    return sums[:, width:] - sums[:, :-width]


def _spectral(slopes: Array, residuals: Array) -> tuple[Array, float]:
    """With the residuals' correlation time, in samples."""
    n = len(residuals)
    waves, power = np.fft.rfft(slopes), np.abs(np.fft.rfft(residuals)) ** 2 / n
    copies = np.where(np.arange(len(power)) * 2 % n == 0, 1.0, 2.0)
    # The fit has taken some power out of the residuals, and just at the frequencies that matter.
    kept = np.clip(1 - np.sum(np.abs(_whitening(slopes) @ waves) ** 2, axis=0) / n, 1e-9, 1)
    spectrum = _spectrum(power * copies, kept * copies, n)
    scatter = ((waves * (spectrum * copies / n)) @ waves.conj().T).real
    return scatter, float(spectrum[0] / np.mean(residuals**2))


def _whitening(slopes: Array) -> Array:
    """It turns them into orthonormal rows that span the same."""
    lengths = np.maximum(np.linalg.norm(slopes, axis=1), 1e-150)
    sizes, axes = np.linalg.eigh(slopes @ slopes.T / np.outer(lengths, lengths))
    return (axes[:, sizes > 1e-12] / np.sqrt(sizes[sizes > 1e-12])).T / lengths


def _spectrum(power: Array, freedom: Array, n: int) -> Array:
    """`power` at each frequency is the spectrum times a chi-squared with that `freedom`.

    The lowest frequencies are too few to be averaged. They are fitted by Whittle's likelihood with
    white noise and a few Lorentzians, which is what channels give, or their squares, for a filter.
    """
    edges = np.unique(np.round(_BAND_GROWTH ** np.arange(200)).astype(np.int64) - 1)
    edges = edges[edges < len(power)]
    weights = np.add.reduceat(freedom, edges)
    seen = np.add.reduceat(power, edges) / weights
    spectrum = np.repeat(seen, np.diff(edges, append=len(power)))
    if not (telling := (edges < _MODELLED) & (weights > 0.05)).any() or not seen[telling].any():
        return spectrum
    end = edges[edges >= _MODELLED].min(initial=len(power))
    kept = np.exp(-1 / np.geomspace(max(n / 1000, 0.3), max(n / 8, 1), _MEMORIES))[:, None]
    turns = np.cos(np.arange(end) * (2 * np.pi / n))
    lorentzians = (1 - kept) ** 2 / (1 + kept**2 - 2 * kept * turns)
    shapes = np.vstack([np.ones(end), lorentzians, lorentzians**2])
    in_bands = np.add.reduceat(shapes * freedom[:end], edges[edges < end], axis=1)
    seen, weights = seen[telling], weights[telling]
    in_bands = in_bands[:, telling[edges < end]] / weights

    def widened(terms: list[int]) -> _Mixture:
        others = (i for i in range(len(shapes)) if i not in terms)
        return min(_mixture(in_bands, [*terms, i], seen, weights) for i in others)

    best = _mixture(in_bands, [0], seen, weights)
    while len(best.terms) <= _MOST_TERMS:
        wider = widened(best.terms)
        if len(wider.terms) > 2:  # the first was a compromise, and may do better beside this one
            wider = widened([0, *wider.terms[2:]])
        if wider.misfit > best.misfit - _WORTH_A_TERM:
            break
        best = wider
    spectrum[:end] = best.sizes @ shapes[best.terms]
    return spectrum


class _Mixture(NamedTuple):
    misfit: float
    """Minus the log likelihood."""
    terms: list[int]
    sizes: Array


def _mixture(shapes: Array, terms: list[int], seen: Array, weights: Array) -> _Mixture:
    """By least squares that are weighted again and again."""
    from scipy.optimize import nnls  # slow to import

    own, floor = shapes[terms], 1e-14 * seen.max()
    expected = np.maximum(seen, np.minimum(np.roll(seen, 1), np.roll(seen, -1))) + floor
    for _ in range(6):
        scale = np.sqrt(weights) / expected
        sizes = nnls((own * scale).T, seen * scale)[0]
        expected = sizes @ own + floor
    return _Mixture(float(weights @ (np.log(expected) + seen / expected)) / 2, terms, sizes)
