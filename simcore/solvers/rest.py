"""Where the cell rests when it has no noise and no stimulus.

The voltage is held at one value after another while all else settles. Where the current then
changes its sign there is a steady state, which is a rest if it is stable.
"""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from simcore.algebra.evaluation import Evaluator
from simcore.arrays import Array
from simcore.errors import refuse
from simcore.models.cell import Cell
from simcore.solvers.quiet_cell import QuietCell

_VOLTAGES = np.arange(-150.0, 150.1, 2.0)
_FAR = np.array([200.0, 300.0, 500.0, 1000.0])
_NEUTRAL = 1e-7  # per ms: a conserved quantity has an eigenvalue of 0, to within this


@lru_cache(maxsize=1024)
def rest_of(
    cell: Cell, values: tuple[tuple[str, float], ...], counts: tuple[int, ...]
) -> tuple[float, dict[str, float]]:
    """The voltage, and the variables and the counts that formulas read. Raises `SettingError`.

    Of several rests, it is the one nearest to the model's own initial voltage.
    """
    fixed = Evaluator(dict(values))
    usual = float(fixed(cell.initial_voltage))
    threshold = float(fixed(cell.spike["threshold"])) if "reset" in cell.spike else math.inf
    quiet, refused = QuietCell(cell, dict(values), counts, usual), []
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        for y in _steady_states(quiet, usual):
            slopes = quiet.jacobian(y)
            if y[0] >= threshold:
                refused.append(f"{y[0]:.2f} mV is above the threshold")
            elif not np.isfinite(slopes).all() or np.linalg.eigvals(slopes).real.max() > _NEUTRAL:
                refused.append(f"{y[0]:.2f} mV is unstable")
            else:
                names = [*(x.name for x in quiet.variables), *cell.gating_names]
                return float(y[0]), {word: float(quiet.at(y).values[word]) for word in names}
    reason = (
        "its steady state at " + ", and that at ".join(refused)
        if refused
        else "its currents balance at no voltage"
    )
    raise refuse("", f"the cell has no stable rest: {reason}; give a voltage in its place")


def _steady_states(quiet: QuietCell, usual: float) -> Iterator[Array]:
    """By their distance from the `usual` voltage."""
    from scipy.optimize import brentq  # slow to import

    first = _settled(quiet, usual, quiet.start)
    if abs(quiet.change(first)[0]) < 1e-12:
        yield first
    offsets = np.unique(np.r_[-_FAR, _VOLTAGES, _FAR])
    last = {True: first, False: first}  # above the usual voltage, and below it
    for offset in sorted(offsets[offsets != 0], key=abs):
        near = last[offset > 0]
        far = _settled(quiet, usual + offset, near)
        if not np.isfinite(current := quiet.change(far)[0]):
            continue
        last[offset > 0] = far
        if quiet.change(near)[0] * current < 0 or current == 0:
            with suppress(ValueError):  # a pole, or a pool that has no steady state between them
                v = brentq(
                    lambda v, y: quiet.change(_settled(quiet, v, y))[0], near[0], far[0], (near,)
                )
                if abs(quiet.change(y := _settled(quiet, v, near))[0]) < 1e-6:
                    yield y


def _settled(quiet: QuietCell, v: float, guess: Array) -> Array:
    """The state once all but the voltage has settled there. NaN if it does not."""
    from scipy.integrate import solve_ivp  # slow to import
    from scipy.optimize import root

    def with_channels(variables: Array) -> Array:
        y = np.r_[v, variables, guess[quiet.cuts[1] :]]
        for _ in range(50 if quiet.cell.gating_names & quiet.cell.rate_inputs else 1):
            at = quiet.at(y)
            laws = (p.scheme.equilibrium(at)[1:] for _, p in quiet.populations)
            y = np.concatenate([y[: quiet.cuts[1]], *laws])
        return y

    def change(variables: Array) -> Array:
        return quiet.change(with_channels(variables))[1 : quiet.cuts[1]]

    def is_root(found: Any, start: Array) -> bool:
        turned_negative = any(
            x in quiet.cell.concentrations and was >= 0 > now + 1e-15
            for x, was, now in zip(quiet.variables, start, found.x, strict=True)
        )
        return bool(found.success or not found.fun.any()) and not turned_negative

    start = guess[1 : quiet.cuts[1]]
    if not len(start):
        return with_channels(start)
    if (
        not is_root(found := root(change, start, tol=1e-12), start)
        and np.isfinite(change(start)).all()
    ):
        # Newton's method can jump out of a pool's range. Letting the pool fill cannot.
        calls = itertools.count()
        filled = solve_ivp(
            lambda _, x: change(x) * (next(calls) < 2000),
            (0, 1e6),
            start,
            "LSODA",
            rtol=1e-4,
            atol=1e-14,
        )
        found = root(change, filled.y[:, -1], tol=1e-9)
    return with_channels(found.x if is_root(found, start) else start * np.nan)
