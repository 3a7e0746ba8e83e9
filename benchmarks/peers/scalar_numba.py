"""Hodgkin-Huxley 3000 + 900 by Orio and Soudry's method, written out as a scalar loop in numba."""

from math import comb, exp, sqrt

import numba
import numpy as np
from measure import cpu_seconds, serve

TRIALS, DT = 32, 0.005
FAST = {"error_model": "numpy", "fastmath": True}


@numba.njit(inline="always", **FAST)
def rates(v):
    tenth = exp(-v / 10)  # three of the rates share it
    return (
        0.1 * (v + 40) / (1 - exp(-4.0) * tenth),
        4 * exp(-(v + 65) / 18),
        0.07 * exp(-3.25) * sqrt(tenth),
        1 / (1 + exp(-3.5) * tenth),
        0.01 * (v + 55) / (1 - exp(-5.5) * tenth),
        0.125 * exp(-(v + 65) / 80),
    )


@numba.njit(inline="always", **FAST)
def flow(up, down, z):
    return DT * (up - down) + sqrt(abs(DT * (up + down))) * z


@numba.njit(**FAST)
def spikes_in_a_second(start, rng):
    """The sodium states are i0 to i3 if inactivated and m0 to m3 if not."""
    i0, i1, i2, i3, m0, m1, m2, m3, n0, n1, n2, n3, n4 = start
    v, armed, spikes = -65.0, True, 0
    for _ in range(round(1000 / DT)):
        am, bm, ah, bh, an, bn = rates(v)
        v -= DT * (120 / 3000 * m3 * (v - 50) + 36 / 900 * n4 * (v + 77) + 0.3 * (v + 54.4))
        a0 = flow(3 * am * i0, bm * i1, rng.standard_normal())
        a1 = flow(2 * am * i1, 2 * bm * i2, rng.standard_normal())
        a2 = flow(am * i2, 3 * bm * i3, rng.standard_normal())
        b0 = flow(3 * am * m0, bm * m1, rng.standard_normal())
        b1 = flow(2 * am * m1, 2 * bm * m2, rng.standard_normal())
        b2 = flow(am * m2, 3 * bm * m3, rng.standard_normal())
        h0 = flow(ah * i0, bh * m0, rng.standard_normal())
        h1 = flow(ah * i1, bh * m1, rng.standard_normal())
        h2 = flow(ah * i2, bh * m2, rng.standard_normal())
        h3 = flow(ah * i3, bh * m3, rng.standard_normal())
        k0 = flow(4 * an * n0, bn * n1, rng.standard_normal())
        k1 = flow(3 * an * n1, 2 * bn * n2, rng.standard_normal())
        k2 = flow(2 * an * n2, 3 * bn * n3, rng.standard_normal())
        k3 = flow(an * n3, 4 * bn * n4, rng.standard_normal())
        i0, i1, i2, i3 = i0 - a0 - h0, i1 + a0 - a1 - h1, i2 + a1 - a2 - h2, i3 + a2 - h3
        m0, m1, m2, m3 = m0 - b0 + h0, m1 + b0 - b1 + h1, m2 + b1 - b2 + h2, m3 + b2 + h3
        n0, n1, n2, n3, n4 = n0 - k0, n1 + k0 - k1, n2 + k1 - k2, n3 + k2 - k3, n4 + k3
        spikes += armed and v >= 0
        armed = v < -30 or (armed and v < 0)
    return spikes


def occupancy(n, alpha, beta):
    return [comb(n, k) * alpha**k * beta ** (n - k) / (alpha + beta) ** n for k in range(n + 1)]


def work(seed):
    rng, r = np.random.Generator(np.random.SFC64(seed)), rates(-65.0)
    sodium = np.outer(occupancy(1, *r[2:4]), occupancy(3, *r[:2])).ravel()
    start = tuple(np.r_[3000 * sodium, 900 * np.array(occupancy(4, *r[4:]))])
    spikes_in_a_second(start, rng)  # compiles it
    before = cpu_seconds()
    counts = [spikes_in_a_second(start, rng) for _ in range(TRIALS)]
    return (cpu_seconds() - before) / TRIALS, counts


serve(work)
