"""Lagrange's weights on a line of nodes, for a function's value, its slope and its bend.

Each is a sparse matrix with a row for each place and a column for each node.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from simcore.arrays import Array


def values(nodes: Array, places: Array, reach: int) -> Any:
    """From up to `reach` nodes on either side. Beyond the ends, the last value holds."""
    places = np.clip(places, nodes[0], nodes[-1])
    below = np.clip(np.searchsorted(nodes, places), 1, len(nodes) - 1)
    side = np.minimum(np.minimum(below, len(nodes) - below), reach)
    return _weights(nodes, places, below - side, 2 * side, 0)


def slopes(nodes: Array, sign: int, reach: int) -> Any:
    """At each node, for a flow in this direction. Only nodes that lean its way are stable.

    At the end that it leads to there is none, so nothing leaves.
    """
    index = np.arange(len(nodes))
    ahead, behind = (index[::-1], index)[::sign]
    behind = np.clip(np.minimum(ahead, reach) - 1, 0, behind)
    ahead = np.minimum(np.minimum(ahead, reach), behind + 2)
    return _weights(nodes, nodes, index - (behind if sign > 0 else ahead), ahead + behind + 1, 1)


def bends(nodes: Array, reach: int) -> Any:
    """At each node. The two ends reflect."""
    index, (first, last) = np.arange(len(nodes)), 1 / np.diff(nodes)[[0, -1]] ** 2
    side = np.minimum(np.minimum(index, index[::-1]), reach)
    ends = [0, 0, index[-1], index[-1]], [0, 1, index[-2], index[-1]]
    reflecting = sparse.csr_array(([-first, first, last, -last], ends))
    return _weights(nodes, nodes, index - side, 2 * side + 1, 2) + reflecting


def _weights(nodes: Array, places: Array, firsts: Array, sizes: Array, order: int) -> Any:
    """For that derivative, from so many nodes in a row. Too few give 0."""
    total = sparse.csr_array((len(places), len(nodes)))
    for size in np.unique(sizes[sizes > order]):
        rows = np.flatnonzero(sizes == size)
        columns = firsts[rows, None] + np.arange(size)
        offsets = nodes[columns] - places[rows, None]
        scale = np.ptp(offsets, axis=1, keepdims=True)
        powers = (offsets / scale)[:, None, :] ** np.arange(size)[:, None]
        found = np.linalg.solve(powers, np.eye(size)[order]) * math.factorial(order) / scale**order
        entries = found.ravel(), (np.repeat(rows, size), columns.ravel())
        total = total + sparse.csr_array(entries, total.shape)
    return total
