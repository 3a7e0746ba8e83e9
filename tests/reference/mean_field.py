"""The cell without noise, by scipy's integrators at a small maximum step.

A channel that carries no current does not move the voltage, so this also gives its exact law.
"""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
from scipy.integrate import simpson, solve_ivp

from tests.reference.cell import Cell


def along(measure, found, state):
    """A measure's formula over one smooth stretch of the path, on a grid finer than its steps."""
    times = np.unique(
        np.r_[found.t, (found.t[1:] + found.t[:-1]) / 2].clip(
            found.t[0] + 1e-11, found.t[-1] - 1e-11
        )
    )
    return times, np.array(
        [state(t, y)[1](measure.formula) for t, y in zip(times, found.sol(times).T, strict=True)]
    )


def measured(measure, stretches):
    values = np.concatenate([x for _, x in stretches])
    integral = sum(simpson(x, x=times) for times, x in stretches)
    by_kind = {"max": values.max(), "min": values.min(), "final": values[-1], "integral": integral}
    return by_kind.get(measure.kind, integral / np.ptp(measure.window))


def solve(settings, max_step=0.01, method="LSODA"):
    cell = Cell(settings)
    laws = cell.first_laws()
    # The state: v, the variables, each chain's law, then the integrals of v, v^2 and each share.
    cuts = np.cumsum([1, len(cell.variables), *map(len, laws)])
    y = np.r_[cell.first_voltage, [x.initial for x in cell.variables.values()], *laws]
    y = np.r_[y, np.zeros(2 + len(cell.channels))]

    def state(t, y):
        v, variables, *laws, _ = np.split(y, cuts)
        v = float(cell.clamped(t) if cell.clamp else v[0])
        return v, cell.at(t, v, variables.tolist(), laws), laws

    def change(t, y, begin, end):
        t = min(max(t, begin + 1e-11), end - 1e-11)  # on this side of an edge
        v, at, laws = state(t, y)
        shares = cell.shares(at, laws)
        flows = [law @ chain.generator(at) for law, chain in zip(laws, cell.chains, strict=True)]
        slopes = cell.slopes(at, v, shares)
        return np.concatenate([slopes, *flows, [v, v * v], shares])

    threshold = cell.spike.get("threshold", np.inf)
    rearm = cell.spike.get("rearm", threshold)
    armed, spikes = "reset" in cell.spike or y[0] < rearm, []

    def crossing(t, y, *_):
        return y[0] - (threshold if armed else rearm - 1e-9)

    crossing.terminal = True
    stretches = {name: [] for name in cell.measures}
    for begin, end in pairwise(cell.edges):
        t = begin
        if begin == cell.burn_in:
            y[cuts[-1] :] = 0
        while t < end:
            crossing.direction = 1 if armed else -1
            found = solve_ivp(
                *(change, (t, end), y, method),
                args=(begin, end),
                events=crossing if cell.spike else None,
                dense_output=bool(cell.measures),
                max_step=max_step,
                rtol=1e-10,
                atol=1e-14,
            )
            assert found.success, found.message
            for name, measure in cell.measures.items():
                if measure.window[0] <= begin < measure.window[1] and found.t[-1] > t + 1e-9:
                    stretches[name].append(along(measure, found, state))
            t, y = found.t[-1], found.y[:, -1].copy()
            if found.status and armed:
                spikes += [t] * int(t >= cell.burn_in)
                y[1 : cuts[1]] = [state(t, y)[1](x.on_spike) for x in cell.variables.values()]
                y[0] = cell.spike.get("reset", y[0])
            if found.status and "reset" not in cell.spike:
                armed = not armed
    v_mean, v_squared, *shares = y[cuts[-1] :] / (cell.duration - cell.burn_in)
    v, at, laws = state(cell.duration, y)
    last = dict(zip(cell.chains, laws, strict=True))
    return SimpleNamespace(
        measures={name: measured(x, stretches[name]) for name, x in cell.measures.items()},
        spikes=np.array(spikes),
        v_mean=v_mean,
        v_std=np.sqrt(max(v_squared - v_mean**2, 0)),
        last_voltage=v,
        open_mean={
            name: channel.count * share
            for (name, channel), share in zip(cell.channels.items(), shares, strict=True)
        },
        # What one channel conducts at the end, and with what probability.
        last_law={
            name: (at(channel.instantaneous) * channel.chains[0].shares, last[channel.chains[0]])
            for name, channel in cell.channels.items()
        },
    )
