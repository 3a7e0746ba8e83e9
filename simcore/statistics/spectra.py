"""Power spectra by Welch's method, with Hann's window and segments that overlap by half."""

from __future__ import annotations

import numpy as np

from simcore.arrays import Array

_FOLDED, _UNRESOLVED = 0.1, 0.4


def periodogram(segment: Array) -> Array:
    """One-sided, at 1, 2, ... cycles a segment. Times the sampling interval, it is a density."""
    window = np.hanning(len(segment) + 1)[:-1]
    # Counted from the first sample, a constant has no power at all.
    offsets = segment - segment[0]
    power = np.abs(np.fft.rfft((offsets - offsets.mean()) * window)[1:]) ** 2 * (
        2 / (window @ window)
    )
    power[0] *= 6 / 5  # the share of a flat spectrum that went with the segment's mean
    return power


def mean_of_blocks(sums: Array, counts: Array) -> tuple[Array, Array]:
    """From each block's sum of periodograms, and their number. One block gives no error."""
    sums, counts = sums[counts > 0], counts[counts > 0]
    mean, blocks = sums.sum(axis=0) / counts.sum(), len(counts)
    scatter = ((sums - np.outer(counts, mean)) ** 2).sum(axis=0)
    return mean, np.sqrt(scatter * (blocks / (blocks - 1) if blocks > 1 else np.nan)) / counts.sum()


def is_aliased(power: Array) -> bool:
    """Whether what sampling has folded down is felt where most of the variance lies.

    About half of the power at the highest frequency is folded, and roughly as much at any other.
    """
    middle = int(np.searchsorted(power.cumsum(), power.sum() / 2))
    around, top = power[middle * 4 // 5 : middle * 5 // 4 + 1], power[-1 - len(power) // 20 :]
    return bool(top.mean() / 2 > _FOLDED * around.mean())


def is_unresolved(power: Array) -> bool:
    """Whether so much lies in the lowest two frequencies that the window smears it."""
    return bool(power[:2].sum() > _UNRESOLVED * power.sum())
