"""What drives the cell: injected current, synaptic jumps, or a voltage clamp."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from simcore.arrays import Array
from simcore.documents.fields import Duration, Natural, NonNegative, Number, Section, Time, by_kind
from simcore.errors import refuse, within

MAX_PULSES = 1_000_000

# From this time on, the signal is level + slope * (t - time).
Knot = tuple[float, float, float]


def _in_order(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    for (before, _), (after, _) in pairwise(points):
        if after < before:
            raise refuse("", f"times must not fall, but {after:g} follows {before:g}; sort them")
    return points


Points = Annotated[list[tuple[Time, Number]], Field(min_length=1), AfterValidator(_in_order)]


def _polyline(points: Sequence[tuple[float, float]], before: float) -> list[Knot]:
    lines = [(t, x, (y - x) / (u - t)) for (t, x), (u, y) in pairwise(points) if u > t]
    return [(0.0, before, 0.0), *lines, (*points[-1], 0.0)]


def _departure(points: Sequence[tuple[float, float]], before: float) -> float | None:
    """When a polyline first leaves the level that it had before."""
    return next((points[max(i - 1, 0)][0] for i, (_, x) in enumerate(points) if x != before), None)


class Stimulus(Section):
    kind: str

    def knots(self, duration: float) -> list[Knot] | Array:
        """The piecewise-linear part of the current. Of knots at one time, the last holds."""
        return [(0.0, 0.0, 0.0)]

    def edges(self, duration: float) -> int:
        """How many knots there are, without writing a long list of them out."""
        return len(self.knots(duration))

    @property
    def onset(self) -> float | None:
        """When it begins, if it is timed."""
        return getattr(self, "start", None)

    def plain(self) -> dict[str, Any]:
        return {"kind": self.kind} | super().plain()


class Constant(Stimulus):
    kind: Literal["constant"] = "constant"
    amplitude: Number

    def knots(self, duration: float) -> list[Knot]:
        return [(0.0, self.amplitude, 0.0)]


class Pulse(Stimulus):
    kind: Literal["pulse"] = "pulse"
    amplitude: Number
    start: Time = 0.0
    width: Duration

    def knots(self, duration: float) -> list[Knot]:
        return [(0, 0, 0), (self.start, self.amplitude, 0), (self.start + self.width, 0, 0)]


class Train(Stimulus):
    """A pulse every `period`, `count` times or to the end."""

    kind: Literal["train"] = "train"
    amplitude: Number
    start: Time = 0.0
    width: Duration
    period: Duration
    count: Natural | None = None

    @model_validator(mode="after")
    def _pulses_fit(self) -> Self:
        if self.width >= self.period:
            raise refuse("width", f"must be less than the period, {self.period:g}", self.width)
        return self

    def pulses(self, duration: float) -> int:
        pulses = min((duration - self.start) / self.period, self.count or math.inf)
        if pulses > MAX_PULSES:
            raise refuse("stimulus.period", f"gives more than the limit of {MAX_PULSES:,} pulses")
        return math.ceil(max(pulses, 0))

    def edges(self, duration: float) -> int:
        return 1 + 2 * self.pulses(duration)

    def knots(self, duration: float) -> Array:
        knots = np.zeros((self.edges(duration), 3))
        onsets = self.start + np.arange(self.pulses(duration)) * self.period
        knots[1::2, 0], knots[2::2, 0], knots[1::2, 1] = onsets, onsets + self.width, self.amplitude
        return knots


class Sine(Stimulus):
    """offset + amplitude * sin(2 pi t / period + phase)."""

    kind: Literal["sine"] = "sine"
    amplitude: Number
    period: Duration
    offset: Number = 0.0
    phase: Number = 0.0

    def knots(self, duration: float) -> list[Knot]:
        return [(0.0, self.offset, 0.0)]


class Ramp(Stimulus):
    """`offset`, plus a rise from 0 to `amplitude` over `width` (or the rest of the trial)."""

    kind: Literal["ramp"] = "ramp"
    amplitude: Number
    start: Time = 0.0
    width: Duration | None = None
    offset: Number = 0.0

    def knots(self, duration: float) -> list[Knot]:
        end = self.start + self.width if self.width else max(duration, self.start)
        rise = [(self.start, self.offset), (end, self.offset + self.amplitude)]
        return _polyline(rise, self.offset)


class Table(Stimulus):
    """[time, current] points joined by lines: zero before the first, held after the last."""

    kind: Literal["table"] = "table"
    points: Points

    def knots(self, duration: float) -> list[Knot]:
        return _polyline(self.points, 0.0)

    @property
    def onset(self) -> float | None:
        return _departure(self.points, 0.0)


class Poisson(Stimulus):
    """Voltage jumps of `jump` mV at `rate` per ms."""

    kind: Literal["poisson"] = "poisson"
    rate: NonNegative
    jump: Number


KINDS: dict[str, type[Stimulus]] = {
    kind.model_fields["kind"].default: kind
    for kind in (Constant, Pulse, Train, Sine, Ramp, Table, Poisson)
}
AnyStimulus = Constant | Pulse | Train | Sine | Ramp | Table | Poisson


def to_stimulus(value: Any) -> Any:
    if not isinstance(value, list):
        return by_kind(value, KINDS, "stimulus")
    if len(value) > 64:
        raise refuse("", "a sum has at most 64 parts; use a table or a train")
    parts = []
    for i, part in enumerate(value):
        with within(i):
            parts.append(by_kind(part, KINDS, "stimulus"))
    return parts


class Clamp(Section):
    """Channels start from their steady state at `holding`."""

    holding: Number
    voltage: Number | None = None
    """A step at time 0."""
    waveform: Points | None = None
    """[time, voltage] points joined by lines: `holding` before the first, held after the last."""

    @model_validator(mode="after")
    def _one_command(self) -> Self:
        if self.voltage is not None and self.waveform is not None:
            raise refuse("", "give voltage or waveform, not both")
        return self

    @property
    def points(self) -> list[tuple[float, float]]:
        return self.waveform or [(0.0, self.holding if self.voltage is None else self.voltage)]

    def knots(self, duration: float) -> list[Knot]:
        return _polyline(self.points, self.holding)

    def edges(self, duration: float) -> int:
        return len(self.points) + 1

    @property
    def onset(self) -> float | None:
        return _departure(self.points, self.holding)


class Drive:
    """The sum of a trial's inputs, in the form that kernels take."""

    def __init__(self, parts: Sequence[Stimulus | Clamp], duration: float) -> None:
        self.parts, self.duration = parts, duration
        self.sines = tuple(part for part in parts if isinstance(part, Sine))
        self.jumps = tuple(part for part in parts if isinstance(part, Poisson))
        self.edges = sum(part.edges(duration) for part in parts)

    @property
    def knots(self) -> Array:
        """Rows of time, level and slope: the current, or under a clamp the voltage.

        A train has two rows a pulse, so they are written out on demand and never kept.
        """
        signals = [np.array(part.knots(self.duration), float) for part in self.parts]
        times = np.unique(np.concatenate([[0.0], *(signal[:, 0] for signal in signals)]))
        knots = np.zeros((np.count_nonzero(times < self.duration), 3))
        knots[:, 0] = times = times[: len(knots)]
        for signal in signals:
            since, level, slope = signal[np.searchsorted(signal[:, 0], times, "right") - 1].T
            knots[:, 1] += level + slope * (times - since)
            knots[:, 2] += slope
        return knots

    @cached_property
    def first_level(self) -> float:
        return float(self.knots[0, 1])

    @property
    def steady(self) -> bool:
        """Whether the signal never changes."""
        trains = (part for part in self.parts if isinstance(part, Train))
        if any(train.amplitude and train.pulses(self.duration) > 1 for train in trains):
            return False
        return self.extremes[0] == self.extremes[1]

    @cached_property
    def onset(self) -> float | None:
        """When the first timed part begins: infinite if all have no amplitude, None if none is."""
        timed = [part for part in self.parts if part.onset is not None]
        onsets = (part.onset or 0.0 for part in timed if getattr(part, "amplitude", 1))
        return min(onsets, default=math.inf) if timed else None

    @property
    def drift(self) -> float:
        """Of the voltage, from the jumps, in mV per ms."""
        return sum(part.rate * part.jump for part in self.jumps)

    @property
    def diffusion(self) -> float:
        """Half the variance that the jumps add, in mV^2 per ms."""
        return sum(part.rate * part.jump**2 for part in self.jumps) / 2

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """Bounds on the signal over a trial."""
        times, levels, slopes = self.knots.T
        values = np.r_[levels, levels + slopes * np.diff(times, append=self.duration)]
        swing = sum(abs(sine.amplitude) for sine in self.sines)
        return float(values.min() - swing), float(values.max() + swing)
