"""Means and covariances over trials, in a form that merges."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from simcore.arrays import Array

Statistic = Callable[[Mapping[str, Any]], Any]
"""A smooth function of the means, by name."""

_TINY_STEP = 1e-30


@dataclass(frozen=True)
class Tally:
    names: tuple[str, ...]
    n: int
    mean: Array
    scatter: Array
    """Sums of products of deviations from the mean."""

    @classmethod
    def of(cls, features: Mapping[str, Any], kept: Any = slice(None)) -> Tally:
        x = np.array(list(features.values()), float)[:, kept]
        if not (n := x.shape[1]):
            return cls(tuple(features), 0, np.zeros(len(x)), np.zeros((len(x), len(x))))
        # Counted from the first trial, identical trials have no scatter at all.
        offsets = x - x[:, :1]
        mean = offsets.mean(axis=1)
        offsets -= mean[:, None]
        return cls(tuple(features), n, x[:, 0] + mean, np.einsum("it,jt->ij", offsets, offsets))

    def __add__(self, other: Tally) -> Tally:
        """By Chan, Golub and LeVeque's update."""
        if not self.n or not other.n:
            return self if self.n else other
        n, gap = self.n + other.n, other.mean - self.mean
        scatter = self.scatter + other.scatter + np.outer(gap, gap) * (self.n * other.n / n)
        return Tally(self.names, n, self.mean + gap * (other.n / n), scatter)

    def packed(self) -> Array:
        return np.concatenate([[self.n], self.mean, self.scatter.ravel()])

    @classmethod
    def unpacked(cls, names: tuple[str, ...], packed: Array) -> Tally:
        size = len(names)
        return cls(
            names, int(packed[0]), packed[1 : size + 1], packed[size + 1 :].reshape(size, -1)
        )

    @cached_property
    def means(self) -> dict[str, Any]:
        return dict(zip(self.names, self.mean, strict=True))

    def estimate(self, statistic: Statistic) -> float:
        """NaN where it is undefined."""
        with np.errstate(all="ignore"):
            return float(statistic(self.means)) if self.n else math.nan

    def variance(self, statistic: Statistic) -> float:
        """For one trial, by the delta method. The gradient is taken by a complex step."""
        if self.n < 2:
            return math.nan
        nudged = self.mean[:, None] + np.eye(len(self.mean)) * (_TINY_STEP * 1j)
        with np.errstate(all="ignore"):
            slope = np.imag(statistic(dict(zip(self.names, nudged, strict=True)))) / _TINY_STEP
            variance = float(slope @ self.scatter @ slope) / (self.n - 1)
        return (
            max(variance, 0.0) if math.isfinite(variance + self.estimate(statistic)) else math.nan
        )

    def error(self, statistic: Statistic) -> float:
        return math.sqrt(self.variance(statistic) / max(self.n, 1))
