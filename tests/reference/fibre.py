"""Sweeney, Mortimer and Durand's fibre under a point source, by scipy and by backward Euler."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import solve_banded

NODES, SPACING, WATCHED = 65, 570, (38, 51, 58)
AXIAL = 1e3 * 3.42e-4 / (4 * 54.7 * 570e-4 * 1.5e-4)  # mS a cm2 of node
FIELD = 1e6 / (4 * np.pi * 10 * np.hypot((np.arange(NODES) - 32) * SPACING, 100))  # mV a mA
PHASES = (0, 0.2, 1), (0.2, 0.4, -1), (0.4, 1.0, 0)


def inflow(potential):
    return AXIAL * np.diff(np.diff(potential), prepend=0, append=0)


def rates(v):
    opening = (126 + 0.363 * v) / (1 + np.exp(-(v + 49) / 5.3))
    inactivating = 15.6 / (1 + np.exp(-(v + 56) / 10))
    alpha = np.array([opening, inactivating * np.exp(-(v + 74.5) / 5)])
    return alpha, np.array([opening * np.exp(-(v + 56.2) / 4.17), inactivating])


def start():
    alpha, beta = rates(v := np.full(NODES, -80.0))
    return np.vstack([v, alpha / (alpha + beta)])


def converged(amplitude):
    """When the watched nodes first cross -30 mV, by node."""

    def change(t, y, current):
        v, *gates = y.reshape(3, NODES)
        ionic = 1445 * gates[0] ** 2 * gates[1] * (v - 35.64) + 128 * (v + 80.01)
        alpha, beta = rates(v)
        return np.r_[
            (inflow(v + current * FIELD) - ionic) / 2.5, (alpha - (alpha + beta) * gates).ravel()
        ]

    y, times = start().ravel(), {}
    events = [lambda t, y, _, node=node: y[node] + 30 for node in WATCHED]
    for begin, end, sign in PHASES:
        found = solve_ivp(
            change,
            (begin, end),
            y,
            "LSODA",
            events=events,
            args=(sign * amplitude,),
            rtol=1e-7,
            atol=1e-9,
        )
        y = found.y[:, -1]
        times = {x: t[0] for x, t in zip(WATCHED, found.t_events, strict=True) if len(t)} | times
    return times


def backward_euler(amplitude, dt=0.001):
    """Likewise, by NEURON's default method."""
    (v, *gates), times, links = start(), {}, np.full(NODES, -AXIAL)
    for t in np.arange(0, 1, dt):
        sign = next(sign for _, end, sign in PHASES if t + dt / 2 < end)
        sodium = 1445 * gates[0] ** 2 * gates[1]
        diagonal = 2.5 / dt + sodium + 128 + AXIAL * np.r_[1, np.full(NODES - 2, 2), 1]
        given = 2.5 / dt * v + sodium * 35.64 - 128 * 80.01 + inflow(sign * amplitude * FIELD)
        before, v = v, solve_banded((1, 1), [links, diagonal, links], given)
        for node in (x for x in WATCHED if before[x] < -30 <= v[x]):
            times.setdefault(node, t + dt * (-30 - before[node]) / (v[node] - before[node]))
        alpha, beta = rates(v)
        steady = alpha / (alpha + beta)
        gates = steady + (gates - steady) * np.exp(-(alpha + beta) * dt)
    return times


def velocity(times):
    return (WATCHED[1] - WATCHED[0]) * SPACING / 1000 / (times[WATCHED[1]] - times[WATCHED[0]])
