"""Binomial variates in lanes, at a cost that does not grow with the number of units."""

from __future__ import annotations

from simcore.lanes.functions import exp, log_of_normal
from simcore.lanes.program import Program
from simcore.lanes.random import Random
from simcore.lanes.values import Value, maximum, minimum, sqrt, where

_LARGE_MEAN = 14.0


class _Rows:
    def __init__(self, k: Program) -> None:
        self.n, self.p, self.drawn, self.mass, self.left, self.pending = (
            k.scratch(f"binomial.{name}") for name in ("n", "p", "drawn", "mass", "left", "pending")
        )


def binomial(random: Random, n: Value, p: Value) -> Value:
    """For p up to 1/2."""
    k, rows = random.program, random.program.shared(_Rows)
    units, chance, drawn = rows.n, rows.p, rows.drawn

    def routine() -> None:
        mean = units * chance
        drawn.set(0.0)
        with k.when((mean > 0.0) & (mean < _LARGE_MEAN)):
            _by_inversion(random, units.get(), chance.get())
        with k.when(mean >= _LARGE_MEAN):
            _by_rejection(random, units.get(), chance.get())
        # A routine runs in every lane. Those that the next caller leaves out must draw nothing.
        units.set(0.0)

    units.set(n)
    chance.set(p)
    k.call("binomial", routine)
    return drawn.get()


def _by_inversion(random: Random, n: Value, p: Value) -> None:
    k, rows = random.program, random.program.shared(_Rows)
    drawn, mass, left = rows.drawn, rows.mass, rows.left
    odds = p / (1.0 - p)
    mass.set(exp(n * log_of_normal(1.0 - p)))
    left.set(random.uniform() - mass)
    with k.loop():
        k.proceed((left > 0.0) & (drawn < minimum(n, 8 * _LARGE_MEAN)))
        mass.set(mass * (odds * (n - drawn) / (drawn + 1.0)))
        left.set(left - mass)
        drawn.add(1.0)


def _by_rejection(random: Random, n: Value, p: Value) -> None:
    """Hörmann's (1993) transformed rejection with a squeeze, BTRS."""
    k, rows = random.program, random.program.shared(_Rows)
    drawn, pending = rows.drawn, rows.pending
    spread, odds, mode = sqrt(n * p * (1.0 - p)), p / (1.0 - p), ((n + 1.0) * p).floor()
    b = spread * 2.53 + 1.15
    a = b * 0.0248 + p * 0.01 - 0.0873
    pending.set(1.0)
    with k.loop():
        k.proceed(pending > 0.0)
        u, v = random.uniform() - 0.5, random.uniform()
        edge = 0.5 - abs(u)
        x = ((a * 2.0 / edge + b) * u + n * p + 0.5).floor()
        drawn.set(x)
        pending.set(where((edge >= 0.07) & (v <= 0.92 - 4.2 / b), 0.0, 1.0))
        with k.when((pending > 0.0) & (x >= 0.0) & (x <= n)):
            height = v * (5.1 / b + 2.83) * spread / (a / (edge * edge) + b)
            bound = (
                (mode + 0.5) * _log((mode + 1.0) / (odds * (n - mode + 1.0)))
                + (n + 1.0) * _log((n - mode + 1.0) / (n - x + 1.0))
                + (x + 0.5) * _log(odds * (n - x + 1.0) / (x + 1.0))
                + (_stirling(mode) + _stirling(n - mode) - _stirling(x) - _stirling(n - x))
            )
            pending.set(where(_log(height) <= bound, 0.0, 1.0))


def _log(x: Value) -> Value:
    return log_of_normal(maximum(x, 1e-300))


def _stirling(x: Value) -> Value:
    """What Stirling's formula lacks of log x!."""
    inverse = 1.0 / (x + 1.0)
    square = inverse * inverse
    return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260)))
