"""Hodgkin-Huxley 3000 + 900 by Orio and Soudry's method, as a plain loop in numba."""

from math import comb, exp, sqrt

import numba
import numpy as np
from measure import cpu_seconds, serve

TRIALS, DT = 32, 0.005
# From, to, and the ways and the rate of going each way.
PAIRS = np.array(
    [(4 * j + i, 4 * j + i + 1, 3 - i, 0, i + 1, 1) for j in (0, 1) for i in range(3)]
    + [(i, i + 4, 1, 2, 1, 3) for i in range(4)]
    + [(8 + i, 9 + i, 4 - i, 4, i + 1, 5) for i in range(4)]
)


@numba.njit(error_model="numpy")
def rates(v):
    return (
        0.1 * (v + 40) / (1 - exp(-(v + 40) / 10)),
        4 * exp(-(v + 65) / 18),
        0.07 * exp(-(v + 65) / 20),
        1 / (1 + exp(-(v + 35) / 10)),
        0.01 * (v + 55) / (1 - exp(-(v + 55) / 10)),
        0.125 * exp(-(v + 65) / 80),
    )


@numba.njit(error_model="numpy")
def spikes_in_a_second(x, rng):
    v, armed, spikes, flows = -65.0, True, 0, np.empty(len(PAIRS))
    for _ in range(round(1000 / DT)):
        r = rates(v)
        v -= DT * (120 * x[7] / 3000 * (v - 50) + 36 * x[12] / 900 * (v + 77) + 0.3 * (v + 54.4))
        for e in range(len(PAIRS)):
            up = DT * PAIRS[e, 2] * r[PAIRS[e, 3]] * x[PAIRS[e, 0]]
            down = DT * PAIRS[e, 4] * r[PAIRS[e, 5]] * x[PAIRS[e, 1]]
            flows[e] = up - down + sqrt(abs(up + down)) * rng.standard_normal()
        for e in range(len(PAIRS)):
            x[PAIRS[e, 0]] -= flows[e]
            x[PAIRS[e, 1]] += flows[e]
        spikes += armed and v >= 0
        armed = v < -30 or (armed and v < 0)
    return spikes


def occupancy(n, alpha, beta):
    return [comb(n, k) * alpha**k * beta ** (n - k) / (alpha + beta) ** n for k in range(n + 1)]


def work(seed):
    rng, r = np.random.default_rng(seed), rates(-65.0)
    sodium = np.outer(occupancy(1, *r[2:4]), occupancy(3, *r[:2])).ravel()
    start = np.r_[3000 * sodium, 900 * np.array(occupancy(4, *r[4:]))]
    spikes_in_a_second(start.copy(), rng)  # compiles it
    before = cpu_seconds()
    counts = [spikes_in_a_second(start.copy(), rng) for _ in range(TRIALS)]
    return (cpu_seconds() - before) / TRIALS, counts


serve(work)
