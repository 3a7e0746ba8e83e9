"""The cheapest choice that is expected to be within 1% of exact, from a point's settings alone.

`exact` is taken where it costs no more than steps would, and at several times their cost where
their error cannot be foreseen. Otherwise each type leaps, or diffuses if no single channel is felt.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean

from simcore.kernels.relaxing import relaxes
from simcore.methods import deterministic, exact, langevin, leap
from simcore.methods._types import Choice, ChoosingMethod, Method, SteppedMethod
from simcore.models.scope import is_gating
from simcore.points import passive, time_scales
from simcore.points.point import Point
from simcore.points.response import response_of
from simcore.protocol.settings import EVERY_TYPE

# One channel's conductance, as a share of the resting membrane's. Where the open state empties, a
# diffusion is off by about 0.6 of that, times the type's share in the noise.
_FELT_IF_EMPTY, _FELT_IF_FILLED, _FILLED = 0.015, 0.07, 8.0
_FEWEST_CHANNELS = 200
_FOR_CERTAINTY, _CAUTION = (
    20.0,
    0.25,
)  # what `exact` may cost if steps are in doubt, and their share then
_STEPS = [1.0, 1.25, 2.0, 2.5, 3.125, 4.0, 5.0]  # of a decade. Each divides the next power of ten

# The cost in ns of a step, of an event, and of a ms, each beside what the reactions add.
_STEP_NS, _EVENT_NS, _QUIET_NS = 10.0, 8.0, 20.0
_INTEGRATING = 5.0  # how much dearer an event is if the path has no closed form


class Auto(ChoosingMethod):
    name = "auto"
    summary = "chooses the cheapest method and dt that should be within 1% of exact"
    stand_in = exact.METHOD.name

    def choose(self, point: Point, fixed: Mapping[str, Method]) -> Choice:
        s, free = (
            point.settings,
            [c for c, x in enumerate(point.cell.channels) if x.name not in fixed],
        )
        noisy = [method for method in fixed.values() if method.states != "mean"]
        if others := [method for method in noisy if not isinstance(method, SteppedMethod)]:
            return _choice(fixed, others[0].name, None)
        in_doubt = not time_scales.is_foreseeable(point) or _needs_detail(point)
        dt = s.dt or _step(point, _CAUTION if in_doubt else 1.0)
        stepped = {point.cell.channels[c].name: _stepper(point, c) for c in free}
        if _needs_events(point, stepped.values()) and not noisy:
            return _choice(fixed, exact.METHOD.name, None)
        if not (noisy or s.dt) and _exact_ns(point, free) < _stepped_ns(point, stepped) / dt * (
            _FOR_CERTAINTY * _CAUTION if in_doubt else 1
        ):
            return _choice(fixed, exact.METHOD.name, None)
        return _choice({**fixed, **stepped}, deterministic.METHOD.name, dt)


def _choice(methods: Mapping[str, Method], rest: str, dt: float | None) -> Choice:
    return Choice({EVERY_TYPE: rest} | {word: method.name for word, method in methods.items()}, dt)


def _step(point: Point, caution: float) -> float:
    """A round one, so that near points share it. Under a clamp, samples fall on its multiples."""
    longest = time_scales.longest_step(point) * caution
    if point.settings.clamp:
        return min(point.every / math.ceil(point.every / longest), point.settings.duration)
    decade = math.floor(math.log10(longest * (1 + 1e-9)))
    return max(x for n in _STEPS if (x := float(f"{n}e{decade}")) <= longest * (1 + 1e-9))


def _stepper(point: Point, c: int) -> Method:
    count, scheme = point.counts[c], point.cell.channels[c].scheme
    if not count or not scheme.reactions:
        return deterministic.METHOD
    if point.settings.clamp or point.structure.gating_names:
        return leap.METHOD  # single channels may be seen
    felt = passive.full_conductances(point)[c] / count / passive.conductance(point)
    voltages = time_scales.deciding_voltages(point)
    share = max(time_scales.noise_shares(point, v)[c] for v in voltages)
    filled = (
        min(time_scales.open_variance(point, c, v) for v in {*voltages, point.initial_voltage})
        > _FILLED
    )
    diffuses = felt < _FELT_IF_FILLED and (filled or felt * share < _FELT_IF_EMPTY)
    return langevin.METHOD if diffuses and count >= _FEWEST_CHANNELS else leap.METHOD


def _needs_detail(point: Point) -> bool:
    """Whether a measure may hang on what the counts do between two steps."""
    kinds = (
        kind for kind, formula in point.structure.measured if any(map(is_gating, formula.names))
    )
    return bool({"max", "min", "time_of_max"}.intersection(kinds)) or bool(
        point.settings.sensitivity
    )


def _needs_events(point: Point, steppers: Iterable[Method]) -> bool:
    """For dwell times, or to pair the paths of a sensitivity where leaps cannot be."""
    s = point.settings
    coupling = s.sensitivity and (s.coupling or ("independent" if s.dt else "crn"))
    unpaired = coupling in ("crp", "cfd") or (coupling == "crn" and leap.METHOD in steppers)
    return unpaired or point.structure.counts_events


def _exact_ns(point: Point, types: Sequence[int]) -> float:
    """Of a ms. Spikes are left out of the turnover, so this is seldom too much."""
    voltages = (
        point.drive.command.extremes
        if point.settings.clamp
        else {point.initial_voltage, response_of(point).foot}
    )
    events = sum(
        point.counts[c] * fmean(time_scales.turnover(point, c, v) for v in voltages) for c in types
    )
    reactions = sum(len(p.scheme.reactions) for x in point.structure.methods for p in x.populations)
    dearer = 1.0 if relaxes(point.structure) else _INTEGRATING
    return (_QUIET_NS + events * (_EVENT_NS + exact.METHOD.event_ns * reactions)) * dearer


def _stepped_ns(point: Point, stepped: Mapping[str, Method]) -> float:
    each = zip(point.cell.channels, point.structure.methods, strict=True)
    return _STEP_NS + sum(
        (stepped[c.name].staggered_ns or stepped[c.name].step_ns) * len(p.scheme.reactions)
        for c, method in each
        if c.name in stepped
        for p in method.populations
    )


METHOD = Auto()
