"""One point, resolved: its settings checked against its model and reduced to numbers."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Callable
from functools import cached_property, lru_cache, wraps
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from simcore.algebra.evaluation import Evaluator
from simcore.assembly.starts import Parameters, starts_of
from simcore.errors import refuse, suggest, within
from simcore.models.cell import Cell, ChannelType, cell_of
from simcore.points.structure import structure_of
from simcore.protocol.drive import Drive
from simcore.protocol.settings import EVERY_TYPE, Settings

VOLTAGE_LIMIT = 1000.0

T = TypeVar("T")


class Point:
    """Raises `SettingError` if the settings cannot be run.

    `stream` names the random streams. It follows from the seed and from what shapes the dynamics.
    A side of a sensitivity is given its `centre`, whose order of stimuli it keeps.
    """

    def __init__(self, settings: Settings, centre: Point | None = None) -> None:
        self.settings = settings
        self._order: list[int] = centre._order if centre else _stream_order(settings)
        self.stimuli = [settings.stimuli[i] for i in self._order]
        with within("model"):
            self.cell = cell = cell_of(settings.model)
        self._check_names()
        self.parameters = cell.model.parameters | settings.parameters
        every = settings.channels.get(EVERY_TYPE)
        self.counts = [self._count(channel, every) for channel in cell.channels]
        clamp = settings.clamp
        self.drive = Drive(self.stimuli, clamp, settings.duration)
        self.initial_voltage = self._initial_voltage()
        visited = (self.initial_voltage, *(self.drive.extremes if clamp else ()))
        if not all(abs(v) < VOLTAGE_LIMIT for v in visited):
            place = "clamp" if clamp else "initial.voltage"
            raise refuse(place, f"must stay within {VOLTAGE_LIMIT:g} mV of zero", list(visited))
        self._parameters: Parameters = tuple(sorted(self.parameters.items()))
        with within("model"):
            _check(cell, self._parameters, min(-100.0, *visited), max(100.0, *visited))
        if "reset" in cell.spike and not clamp and self.initial_voltage >= self.level("threshold"):
            raise refuse("initial.voltage", "must be below the threshold", self.initial_voltage)
        self.structure = structure_of(settings, cell, self.drive)
        self.starts = [
            starts_of(cell, *each, settings, self._parameters, self.initial_voltage)
            for each in zip(cell.channels, self.structure.treatments, self.counts, strict=True)
        ]
        for method in {self.structure.method, *(t.method for t in self.structure.treatments)}:
            if method.check:
                method.check(self)
        if (clamp or settings.record.histogram) and self.first_measured >= self.samples:
            raise refuse("record.every", "leaves no sample after the burn-in; lower it", self.every)
        self.stream = digest([settings.seed, None if settings.shared_noise else self.dynamics])

    @classmethod
    def of(cls, **settings: Any) -> Point:
        return cls(Settings.of(settings))

    @property
    def dt(self) -> float | None:
        """The step, if the method takes any."""
        return self.settings.dt if self.structure.method.gating else None

    @property
    def window(self) -> float:
        """How long the measures run, in ms."""
        return self.settings.duration - self.settings.burn_in

    @property
    def every(self) -> float:
        fine = self.settings.duration / 1000
        return self.settings.record.every or (fine if self.settings.clamp else min(fine, 0.1))

    @property
    def samples(self) -> int:
        """Samples are taken at 0, `every`, ... up to and including the duration."""
        return math.floor(self.settings.duration / self.every * (1 + 1e-13)) + 1

    @property
    def first_measured(self) -> int:
        """The first sample that is not in the burn-in."""
        return math.ceil(self.settings.burn_in / self.every * (1 - 1e-13))

    @property
    def origin(self) -> float:
        """The voltage at time 0, from which a kernel measures it."""
        return self.drive.first_level if self.settings.clamp else self.initial_voltage

    def at(self, v: object, stimulus: float = 0.0) -> Evaluator:
        return self.cell.at_start(self.parameters, v, stimulus)

    @property
    def counts_by_name(self) -> dict[str, int]:
        return {c.name: n for c, n in zip(self.cell.channels, self.counts, strict=True)}

    @property
    def noisy_counts(self) -> list[int]:
        """Of the channel types that have any, and are run with noise."""
        pairs = zip(self.structure.treatments, self.counts, strict=True)
        return [count for treatment, count in pairs if count and treatment.method.states != "mean"]

    @property
    def noisy(self) -> bool:
        """Whether its trials differ."""
        return bool(self.drive.jumps or self.noisy_counts)

    def level(self, name: str) -> float:
        """The spike's `threshold`, `rearm` or `reset`."""
        return float(Evaluator(self.parameters)(self.cell.spike[name]))

    @cached_property
    def dynamics(self) -> dict[str, Any]:
        """The settings that shape a path, in one spelling, less the defaults and the ignored."""
        s, structure = self.settings, self.structure
        form = {
            "model": self.cell.digest,
            "parameters": self.parameters,
            "channels": self.counts,
            "uncoupled": s.subunits == "uncoupled",
            "method": structure.method.name,
            "methods": [
                (t.method.name, t.steady_noise, t.bound, t.round) for t in structure.treatments
            ],
            "dt": self.dt,
            "exponential": structure.exponential,
            "voltage": self.initial_voltage,
            "initial": [[p.shares.tolist() for p in starts if p.given] for starts in self.starts],
            "stimulus": [part.plain() for part in self.stimuli],
            "clamp": s.clamp and s.clamp.points,
        }
        return {key: value for key, value in form.items() if value}

    def _check_names(self) -> None:
        s, channels = self.settings, [channel.name for channel in self.cell.channels]
        named = (
            ("parameters", "parameter", s.parameters, self.cell.model.parameters),
            ("channels", "channel type", s.channels, channels),
            ("method", "channel type", s.method if isinstance(s.method, dict) else {}, channels),
            ("initial.channels", "channel type", s.initial.channels, channels),
        )
        for place, what, given, known in named:
            for word in given:
                if word not in known and (
                    word != EVERY_TYPE or "." in place or what == "parameter"
                ):
                    message = f"the model has no such {what}; {suggest(word, known)}"
                    raise refuse(f"{place}.{word}", message)

    def _count(self, channel: ChannelType, every: int | None) -> int:
        given = self.settings.initial.channels.get(channel.name)
        count = self.settings.channels.get(channel.name, every)
        if given is None:
            return channel.count if count is None else count
        if not given:
            raise refuse(
                f"initial.channels.{channel.name}", "needs the count in at least one state"
            )
        if count not in (None, sum(given.values())):
            message = f"the counts must add up to channels.{channel.name}, {count}"
            raise refuse(f"initial.channels.{channel.name}", message, sum(given.values()))
        return sum(given.values())

    def _initial_voltage(self) -> float:
        if self.settings.clamp:
            return self.settings.clamp.holding
        if self.settings.initial.voltage is not None:
            return self.settings.initial.voltage
        return float(Evaluator(self.parameters)(self.cell.initial_voltage))


def _stream_order(settings: Settings) -> list[int]:
    """One order however the stimuli were listed, since a part's place picks its random stream."""

    def rank(i: int) -> tuple[float, float, str]:
        part = settings.stimuli[i]
        if settings.shared_noise and part.jumps:
            # Excitation and inhibition must not swap streams where a swept rate passes the other.
            return part.jumps[0].size, part.jumps[0].rate, ""
        return -math.inf, 0.0, repr(part)

    return sorted(range(len(settings.stimuli)), key=rank) if len(settings.stimuli) != 1 else [0]


def cached_by_point(function: Callable[[Point], T]) -> Callable[[Point], T]:
    """A cache by point that keeps no point alive, since one may hold a long waveform."""
    known: WeakKeyDictionary[Point, T] = WeakKeyDictionary()

    @wraps(function)
    def cached(point: Point) -> T:
        if point not in known:
            known[point] = function(point)
        return known[point]

    return cached


def digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:32]


@lru_cache(maxsize=1024)
def _check(cell: Cell, parameters: Parameters, low: float, high: float) -> None:
    cell.check(dict(parameters), (low, high))
