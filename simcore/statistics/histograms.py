"""Sparse histograms over (voltage bin, open counts), and the L1 distance between two."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from simcore.arrays import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

BLOCKS, FEWEST_BLOCKS = 32, 4
MOST_OUTSIDE = 0.01
_SPLITS = 32


@dataclass
class Histogram:
    keys: Any
    """A row for each occupied cell: voltage bin (-1 and `bins` are outside), each open count."""
    blocks: csr_array
    """[cell, block]: samples. Blocks are nearly independent. A solved point has one."""
    edges: Array
    sampled: bool
    noisy: bool
    """Whether another sample would differ."""

    @classmethod
    def of(cls, parts: Iterable[Array], edges: Array, *, sampled: bool, noisy: bool) -> Histogram:
        """From rows of block, voltage bin, each open count, and samples."""
        from scipy.sparse import csr_array  # slow to import

        held: list[Array] = []
        for part in parts:
            held.append(part.astype(float))
            if sum(map(len, held[1:])) > max(len(held[0]), 2_000_000):
                cells, which = _distinct((rows := np.concatenate(held))[:, :-1])
                held = [np.column_stack([cells, np.bincount(which, rows[:, -1])])]
        rows = np.concatenate(held)
        keys, which = _distinct(rows[:, 1:-1])
        blocks = csr_array((rows[:, -1], (which, rows[:, 0].astype(int))), (len(keys), BLOCKS))
        return cls(keys, blocks, edges, sampled, noisy)

    @property
    def counts(self) -> Array:
        return np.asarray(self.blocks.sum(axis=1))

    @property
    def outside(self) -> Any:
        return (self.keys[:, 0] < 0) | (self.keys[:, 0] >= len(self.edges) - 1)

    @property
    def spills(self) -> bool:
        """Whether enough of it is outside the bins to matter."""
        return bool(self.counts[self.outside].sum() > MOST_OUTSIDE * self.counts.sum())

    @property
    def bins_used(self) -> int:
        """How many voltage bins hold all but a hundredth of it."""
        shares = np.sort(np.bincount(self.keys[:, 0] + 1, self.counts))[::-1] / self.counts.sum()
        return int(np.searchsorted(shares.cumsum(), 0.99)) + 1

    @property
    def sparse(self) -> bool:
        """Whether much of it lies in cells of a sample or two, which two halves cannot share."""
        return self.noisy and self.counts[self.counts <= 2].sum() > 0.25 * self.counts.sum()

    def drifts(self, segments: int) -> bool:
        """Whether each stretch of a trial is like the one before, and so not independent."""
        sizes = np.asarray(self.blocks.sum(axis=0))
        if segments == 1 or not self.noisy:
            return False
        means = (self.keys[:, 0] @ self.blocks)[sizes > 0] / sizes[sizes > 0]
        # By von Neumann's ratio: the steps between independent means have twice their variance.
        return bool(len(means) > 2 and np.mean(np.diff(means) ** 2) < 0.8 * means.var())


def l1(a: Histogram, b: Histogram, *, full: bool) -> tuple[float, float]:
    """The distance, from 0 to 2, and its noise floor: what it would be if the laws were the same.

    Half of a sample's blocks differ from the other half by twice the sample's own error, whatever
    the correlation inside a block. The floor is the mean size of both samples' errors together.
    """
    width = None if full else 1
    cells, which = _distinct(np.concatenate([a.keys[:, :width], b.keys[:, :width]]))
    rng = np.random.default_rng(0)
    sides = list(zip((a, b), np.split(which, [len(a.keys)]), strict=True))

    def gap(weights: list[Array]) -> float:
        x, y = (
            np.bincount(cell, h.blocks @ w, len(cells))
            for (h, cell), w in zip(sides, weights, strict=True)
        )
        return float(np.abs(x - y).sum())

    sizes = [np.asarray(h.blocks.sum(axis=0)) for h in (a, b)]
    distance = gap([np.full(len(size), 1 / size.sum()) for size in sizes])
    if any(
        h.noisy and np.count_nonzero(n) < FEWEST_BLOCKS for h, n in zip((a, b), sizes, strict=True)
    ):
        return distance, math.nan
    splits = (
        [_split(size, rng) * h.noisy for h, size in zip((a, b), sizes, strict=True)]
        for _ in range(_SPLITS)
    )
    return distance, float(np.mean([gap(weights) for weights in splits]))


def _split(sizes: Array, rng: np.random.Generator) -> Array:
    """Weights on the blocks whose sum varies as the sample's error does."""
    used, weights = rng.permutation(np.flatnonzero(sizes)), np.zeros(len(sizes))
    if len(used) > 1:
        one, other = np.array_split(used, 2)
        m, n = sizes[one].sum(), sizes[other].sum()
        scale = math.sqrt(m * n) / (m + n)
        weights[one], weights[other] = scale / m, -scale / n
    return weights


def _distinct(rows: Array) -> tuple[Any, Any]:
    """The distinct rows in order, and which each row is. Far faster than `np.unique(axis=0)`."""
    rows = rows.astype(np.int64)
    order = np.lexsort(rows.T[::-1])
    new = np.r_[True, np.diff(rows[order], axis=0).any(axis=1)][: len(rows)]
    which = np.empty(len(rows), np.int64)
    which[order] = np.cumsum(new) - 1
    return rows[order[new]], which
