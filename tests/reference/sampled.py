"""Noisy trials side by side in numpy, in small fixed steps.

exact      the midpoint rule for the voltage and variables, and whole channels that move by the
           rates at the midpoint; it tends to the true process as dt shrinks
frozen     the same, with rates renewed only when a channel has moved
markov     Euler's method, and whole channels that move by the rates at the step's start
langevin   Euler's method, and a Gaussian flow between each two states
"""

from itertools import combinations, pairwise
from types import SimpleNamespace

import numpy as np

from tests.reference.cell import Cell


def transition_matrix(q):
    """exp(q) for a stack of small matrices, by squaring a short Taylor series."""
    halvings = int(np.ceil(np.log2(max(np.abs(q).max() * 16, 1))))
    q, one = q / 2**halvings, np.eye(q.shape[-1])
    p = one + q @ (one + q @ (one + q / 3) / 2)
    for _ in range(halvings):
        p = p @ p
    p = np.maximum(p, 0)
    return p / p.sum(axis=-1, keepdims=True)


def jump(rng, counts, q):
    return rng.multinomial(counts, transition_matrix(q)).sum(axis=1)


def diffuse(rng, counts, q):
    flows = counts[:, :, None] * q
    moved = counts + flows.sum(axis=1)
    for i, j in combinations(range(counts.shape[1]), 2):
        if q[0, i, j] or q[0, j, i]:
            noise = rng.normal(0, np.sqrt(np.abs(flows[:, i, j] + flows[:, j, i])))
            moved[:, i] -= noise
            moved[:, j] += noise
    return moved


def measured(measure, steps, values):
    """From its formula in the middle of each step."""
    values = np.array(values)
    by_kind = {
        "max": values.max(axis=0),
        "min": values.min(axis=0),
        "final": values[-1],
        "integral": steps @ values,
    }
    return by_kind.get(measure.kind, steps @ values / sum(steps))


def simulate(settings, method, dt, trials, seed=0):
    cell, rng = Cell(settings), np.random.default_rng(seed)
    counts = [
        rng.multinomial(chain.size, law, trials)
        for chain, law in zip(cell.chains, cell.first_laws(), strict=True)
    ]
    y = np.outer(
        [cell.first_voltage, *(x.initial for x in cell.variables.values())], [1.0] * trials
    )
    threshold = cell.spike.get("threshold", np.inf)
    rearm = cell.spike.get("rearm", threshold)
    armed = (y[0] < rearm) | ("reset" in cell.spike)
    spikes, latency, sums = np.zeros(trials), np.full(trials, np.inf), 0.0
    seen = {name: [] for name in cell.measures}
    held, stale = [0.0] * len(counts), np.ones(trials, bool)

    def look(y, t):
        occupancies = [n / c.size for n, c in zip(counts, cell.chains, strict=True)]
        at = cell.at(t, y[0].copy(), y[1:].copy(), occupancies)
        shares = cell.shares(at, occupancies)
        slopes = np.broadcast_arrays(*cell.slopes(at, y[0], shares), y[0])[:-1]
        return at, shares, np.array(slopes)

    def fire(times, later, middle):
        """After a reset, the voltage moves on for the rest of the step."""
        armed[y[0] < rearm] = True
        if (fired := armed & (y[0] >= threshold)).any():
            counted = fired & (times >= cell.burn_in)
            spikes[counted] += 1
            np.minimum(latency, times, out=latency, where=counted)
            at = look(y, middle)[0]
            for row, value in enumerate([at(x.on_spike) for x in cell.variables.values()], 1):
                y[row] = np.where(fired, value, y[row])
            if "reset" in cell.spike:
                y[0] = np.where(fired, cell.spike["reset"], y[0])
                y[0] += np.where(fired, later - times, 0) * look(y, middle)[2][0]
            armed[fired] = "reset" in cell.spike

    brief = (np.linspace(a, b, 21) for a, b in pairwise(cell.edges) if b - a < 20 * dt)
    grid = np.unique(
        np.round(np.concatenate([np.arange(0, cell.duration, dt), cell.edges, *brief]), 10)
    )
    for t, later in pairwise(grid):
        h, before, middle = later - t, y[0].copy(), (t + later) / 2
        at, shares, slopes = look(y, middle)
        if method in ("exact", "frozen"):
            at, shares, slopes = look(y + h / 2 * slopes, middle)
        for name, measure in cell.measures.items():
            if measure.window[0] <= t < measure.window[1]:
                seen[name].append((h, at(measure.formula) + 0 * before))
        rates = [chain.generator(at, (trials,)) for chain in cell.chains]
        y += h * slopes
        if method == "frozen":
            pairs = zip(rates, held, strict=True)
            rates = held = [np.where(stale[:, None, None], new, old) for new, old in pairs]
        move = diffuse if method == "langevin" else jump
        moved = [move(rng, n, q * h) for n, q in zip(counts, rates, strict=True)]
        stale = np.any([(a != b).any(axis=1) for a, b in zip(counts, moved, strict=True)], axis=0)
        counts = moved
        if t >= cell.burn_in:
            sums += h * np.array(np.broadcast_arrays((before + y[0]) / 2, *shares))
        with np.errstate(all="ignore"):
            fire(t + h * (threshold - before) / (y[0] - before), later, middle)
        for part in cell.parts:
            if part["kind"] == "poisson":
                y[0] += part["jump"] * rng.poisson(part["rate"] * h, trials)
                fire(later, later, middle)
    v_mean, *shares = sums / (cell.duration - cell.burn_in)
    opened = zip(cell.channels.items(), shares, strict=True)
    return SimpleNamespace(
        measures={
            name: measured(x, *zip(*seen[name], strict=True)) for name, x in cell.measures.items()
        },
        spike_count=spikes,
        latency=latency,
        v_mean=v_mean,
        open_mean={name: channel.count * share for (name, channel), share in opened},
    )
