"""From a structure to its kernel, and from a point to the numbers that the kernel starts with."""

from __future__ import annotations

import math
from functools import lru_cache

from simcore.kernels.trial import Trial
from simcore.lanes import Program
from simcore.methods import SamplingMethod, methods, timekeeper_of
from simcore.points.point import Point
from simcore.points.structure import Structure


@lru_cache(maxsize=256)
def program_of(structure: Structure) -> Program:
    timekeeper = timekeeper_of(structure)
    assert isinstance(timekeeper, SamplingMethod)
    trial = Trial(structure, [methods()[each.name].gating for each in structure.methods])
    timekeeper.trace(trial)
    return trial.k


def first_rows(point: Point) -> dict[str, float]:
    """By row name. Other rows start at zero, and the driver draws the random ones."""
    s, cell, at = point.settings, point.cell, point.at_start
    levels = {name: point.level(name) for name in cell.spike}
    levels.setdefault("rearm", levels.get("threshold", 0.0))
    rows = {
        "fresh": 1.0,
        "v": point.initial_voltage,
        "origin": point.origin,
        "per_capacitance": 1 / at(cell.capacitance),
        "armed": float("reset" in levels or point.initial_voltage < levels["rearm"]),
        **levels,
        "duration": s.duration,
        "burn_in": s.burn_in,
        "burning_until": s.burn_in or math.inf,
        "onset": point.drive.onset or 0.0,
        "dt": point.dt or 0.0,
        # Times this close are one time: 3 * 0.1 is not quite 0.3.
        "slack": point.dt * 1e-6 if point.dt else s.duration * 1e-14,
        "every": point.every,
        "samples": point.samples,
    }
    for i, (_, value) in enumerate(sorted(point.parameters.items())):
        rows[f"parameter{i}"] = value
    for i, variable in enumerate(cell.variables):
        rows[f"variable{i}"] = at(variable.initial)
    for i, sine in enumerate(point.drive.sines):
        rows[f"sine{i}.amplitude"] = sine.amplitude
        rows[f"sine{i}.frequency"] = 1 / sine.period
        rows[f"sine{i}.phase"] = sine.phase / math.tau
    for i, poisson in enumerate(point.drive.jumps):
        rows[f"poisson{i}.rate"], rows[f"poisson{i}.jump"] = poisson.rate, poisson.size
    for c, (treatment, starts) in enumerate(
        zip(point.structure.methods, point.starts, strict=True)
    ):
        rows[f"channel{c}.count"] = point.counts[c]
        states = treatment.states
        for p, (size, shares, given) in enumerate(starts):
            name = f"channel{c}.population{p}"
            rows[f"{name}.size"], rows[f"{name}.per_unit"] = size, size and 1 / size
            rows[f"{name}.given"] = given
            # An open share this far from [0, 1] is no fluctuation.
            rows[f"{name}.limit"] = 2 + (states == "diffusing") * 20 / math.sqrt(max(size, 1))
            for i, share in enumerate(shares.tolist()):
                rows[f"{name}.state{i}"] = round(size * share) if given else size * share
    return rows
