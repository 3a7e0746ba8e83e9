"""A sweep's size and cost before it runs, from a sample of its points."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simcore.assembly.cost import seconds_with_sides
from simcore.errors import within
from simcore.kernels.layout import WIDE
from simcore.observables import REAL_BYTES, Observable, observables_of
from simcore.points.point import Point, TrialRange
from workers.spec.spec import Spec, precision_of

_SAMPLED, _PILOTS, _PILOT_SECONDS = 1024, 16, 0.03
_USUAL_SPIKES_PER_MS = 0.02
# Bytes in a compressed table.
_FILE, _POINT, _TRIAL = 5000, 70, 12


@dataclass
class Estimate:
    points: int
    trials: int
    cpu_seconds: float
    """Of simulation alone."""
    bytes: int
    """Of the tables. The store holds about twice that."""
    upper_bound: bool
    """Under `precision`, the figures are those of `max_trials`."""
    measured: bool = False
    """Whether short pilot runs were timed, or a rough model of cost stands alone."""


def admit(spec: Spec) -> Estimate:
    """Check a spec against its limits, with all of its points or, of many, a sample."""
    estimate = _estimate(spec, map(spec.point, _sample(spec)), 1.0, _USUAL_SPIKES_PER_MS)
    for i, analysis in enumerate(spec.analyses):
        with within("analyses", i):
            analysis.check(spec)
    if spec.limits:
        spec.limits.check("max_trials", estimate.trials, "trials", "trials")
        spec.limits.check("max_cpu_seconds", estimate.cpu_seconds, "seconds of CPU, by estimate")
        spec.limits.check("max_output_bytes", estimate.bytes, "bytes of tables, by estimate")
    return estimate


def pilot(document: dict[str, Any]) -> Estimate:
    """The estimate, corrected by running the points that weigh most for a moment each."""
    from simcore.runtime.simulation import Simulation  # the service itself never loads numba

    spec = Spec(document)
    points = [spec.point(index) for index in _sample(spec)]
    costs = np.cumsum([_trials(point) * seconds_with_sides(point) for point in points])
    picks = np.searchsorted(costs, (np.arange(_PILOTS) + 0.5) / _PILOTS * costs[-1])
    found = {}
    for pick in set(picks.tolist()):
        point, modelled = points[pick], seconds_with_sides(points[pick])
        if not point.sampled:
            found[pick] = 1.0, 0.0
            continue
        # Lanes that the sweep cannot fill cost as much as full ones.
        alike = sum(_trials(other) for other in points if other.structure == point.structure)
        trials = max(min(WIDE, alike), min(_trials(point), math.ceil(_PILOT_SECONDS / modelled)))
        seconds, spikes = Simulation([TrialRange(point, 0, trials)]).pilot(_PILOT_SECONDS)
        found[pick] = seconds / trials / modelled, spikes / trials / point.window
    correction, spikes_per_ms = np.mean([found[pick] for pick in picks], axis=0)
    estimate = _estimate(spec, points, correction, spikes_per_ms)
    estimate.measured = True
    return estimate


def _sample(spec: Spec) -> Sequence[int]:
    """A Latin hypercube, so that every value of every axis of modest length is in it."""
    if spec.size <= _SAMPLED:
        return range(spec.size)
    rng, indices = np.random.default_rng(0), np.zeros(_SAMPLED, object)
    for axis in spec.axes:
        steps = np.resize(np.linspace(0, axis.size - 1, min(axis.size, _SAMPLED)), _SAMPLED)
        indices = indices * axis.size + rng.permutation(steps).round().astype(int)
    return sorted({0, *indices.tolist()})


def _trials(point: Point) -> int:
    precision = precision_of(point)
    solved = not point.sampled
    return 1 if solved else precision.max_trials if precision else point.settings.trials


def _estimate(
    spec: Spec, points: Iterable[Point], correction: float, spikes_per_ms: float
) -> Estimate:
    """Holds one point at a time, since each has its own copy of a long waveform."""
    each = [
        (
            0 if not point.sampled else _trials(point),
            _trials(point) * seconds_with_sides(point),
            _bytes(point, spikes_per_ms),
            bool(precision_of(point)),
        )
        for point in points
    ]
    trials, seconds, size, precise = (
        sum(column) * spec.size / len(each) for column in zip(*each, strict=True)
    )
    return Estimate(
        spec.size,
        round(trials),
        float(seconds * correction),
        round(size + _FILE * (4 + len(spec.analyses))),
        upper_bound=precise > 0,
    )


def _bytes(point: Point, spikes_per_ms: float) -> float:
    trials, clamp = _trials(point), point.settings.clamp
    size = _POINT + trials * (_TRIAL if point.structure.spikes else 2 if clamp else REAL_BYTES)
    return size + sum(
        x.size(point, trials, spikes_per_ms) for x in observables_of(point, Observable)
    )
