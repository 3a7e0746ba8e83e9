"""One point, resolved: its settings checked against its model and reduced to numbers."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from simcore.cell import Cell, Channel, Population, cell_of
from simcore.errors import refuse, suggest, within
from simcore.expressions import Evaluator
from simcore.methods import Method, method_names
from simcore.schemes import Array, Scheme, reachable
from simcore.settings import EVERY_TYPE, Settings
from simcore.stimuli import Drive
from simcore.structure import Structure, Treatment

VOLTAGE_LIMIT = 1000.0

Parameters = tuple[tuple[str, float], ...]


class Start(NamedTuple):
    """How one population begins a trial."""

    size: int
    shares: Array
    given: bool
    """The counts are exactly size * shares, not a draw from them."""


class Point:
    """Raises `SettingError` if the settings cannot be run.

    `stream` names the random streams. It follows from the seed and from what shapes the dynamics.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        with within("model"):
            self.cell = cell = cell_of(settings.model)
        self._check_names()
        self.parameters = cell.model.parameters | settings.parameters
        every = settings.channels.get(EVERY_TYPE)
        self.counts = [self._count(channel, every) for channel in cell.channels]
        clamp = settings.clamp
        self.drive = Drive.of([clamp] if clamp else settings.stimuli, settings.duration)
        self.initial_voltage = self._initial_voltage()
        visited = (self.initial_voltage, *(self.drive.extremes(settings.duration) if clamp else ()))
        if not all(abs(v) < VOLTAGE_LIMIT for v in visited):
            place = "clamp" if clamp else "initial.voltage"
            raise refuse(place, f"must stay within {VOLTAGE_LIMIT:g} mV of zero", list(visited))
        self._parameters: Parameters = tuple(sorted(self.parameters.items()))
        with within("model"):
            _check(cell, self._parameters, min(-100.0, *visited), max(100.0, *visited))
        self.structure = self._structure()
        self.starts = [
            self._starts(*each)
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

    def at(self, v: object, stimulus: float = 0.0) -> Evaluator:
        return self.cell.at_start(self.parameters, v, stimulus)

    @cached_property
    def dynamics(self) -> dict[str, Any]:
        """The settings that shape a path, in one spelling, less the defaults and the ignored."""
        s, structure = self.settings, self.structure
        stimuli = sorted(json.dumps(part.plain(), sort_keys=True) for part in s.stimuli)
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
            "stimulus": stimuli,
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

    def _count(self, channel: Channel, every: int | None) -> int:
        given = self.settings.initial.channels.get(channel.name)
        count = self.settings.channels.get(channel.name, every)
        if given is None:
            return channel.count if count is None else count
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

    def _structure(self) -> Structure:
        s, cell = self.settings, self.cell
        names = s.method if isinstance(s.method, dict) else {EVERY_TYPE: s.method}
        treatments = tuple(self._treatment(channel, names) for channel in cell.channels)
        used = [t.method for t in treatments] or [method_names()[n] for n in names.values()]
        method = _leading(used)
        if method.gating and s.dt is None:
            raise refuse("dt", f"is required by {method.name}; give the time step in ms")
        if method.gating and s.dt and s.dt > s.duration:
            raise refuse("dt", f"must not exceed the duration, {s.duration:g}", s.dt)
        return Structure(
            cell,
            treatments,
            method,
            exponential=bool(method.gating) and (s.integrator or cell.model.integrator) != "euler",
            clamped=s.clamp is not None,
            ramps=any(part.kind in ("ramp", "table") for part in s.stimuli),
            sines=len(self.drive.sines),
            poissons=len(self.drive.jumps),
            dwell_times=s.record.dwell_times,
        )

    def _treatment(self, channel: Channel, names: Mapping[str, str]) -> Treatment:
        s = self.settings
        name = names.get(channel.name, names.get(EVERY_TYPE))
        if name is None:
            raise refuse(f"method.{channel.name}", "is required; name a method for every type")
        method = method_names()[name]
        coupled = s.subunits == "coupled"
        if not channel.scheme.reactions:
            method = method if method.solve or method.clock else method_names()["deterministic"]
        elif not coupled and not channel.scheme.subunits and len(channel.scheme.states) > 2:
            message = f"channel {channel.name!r} is a kinetic scheme, with no gates to uncouple"
            raise refuse("subunits", message, s.subunits)
        # From a steady state, the mean of the chain is the product of its gates' means.
        if method.states == "mean" and method.gating and channel.name not in s.initial.channels:
            coupled = False
        treatment = Treatment(method, channel.coupled if coupled else channel.uncoupled)
        whole = method.states == "discrete" and not method.solve and not _splits(channel, coupled)
        if s.record.dwell_times and channel.scheme.reactions and not whole:
            message = "dwell times need whole channels: coupled subunits and a discrete method"
            raise refuse("method", f"{message} such as exact, markov or binomial", name)
        if method.states != "diffusing":
            return treatment
        steady = s.langevin.noise == "steady" or name == method.steady_alias or method.always_steady
        if steady:
            with within("model", "channels", channel.name):
                channel.scheme.recurrent(channel.scheme.links)
        return replace(
            treatment, steady_noise=steady, bound=s.langevin.bound, round=s.langevin.round
        )

    def _starts(self, channel: Channel, treatment: Treatment, count: int) -> list[Start]:
        given = self.settings.initial.channels.get(channel.name)
        if given is None:
            with within("model", "channels", channel.name):
                return [
                    Start(
                        count * p.power,
                        _steady(self.cell, p, self._parameters, self.initial_voltage),
                        False,
                    )
                    for p in treatment.populations
                ]
        shares = np.zeros(len(channel.scheme.states))
        for state, n in given.items():
            with within("initial", "channels", channel.name):
                shares[channel.scheme.index(state)] += n / max(count, 1)
        if treatment.populations == channel.coupled:
            return [Start(count, shares, True)]
        opened = shares @ np.array(channel.scheme.levels)
        return [
            Start(count * p.power, np.array([p.power - n, n]) / p.power, True)
            for p, n in zip(treatment.populations, opened, strict=True)
        ]


def digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:32]


def _splits(channel: Channel, coupled: bool) -> bool:
    return not coupled and len(channel.scheme.states) > 2


def _leading(used: list[Method]) -> Method:
    """Stepped methods mix freely; an event-driven one mixes only with `deterministic`."""
    if not used:
        raise refuse("method", "name a method")
    others = [method for method in used if method.name != "deterministic"] or used
    lead = max(others, key=lambda method: (not method.gating, method.name))
    rivals = [m for m in (used if lead.solve else others) if m is not lead and not lead.gating]
    if rivals:
        raise refuse(
            "method",
            f"{lead.name} and {rivals[0].name} keep time differently and cannot share a cell; "
            "mix stepped methods (markov, binomial, langevin), or exact with deterministic",
        )
    return lead


@lru_cache(maxsize=1024)
def _check(cell: Cell, parameters: Parameters, low: float, high: float) -> None:
    cell.check(dict(parameters), (low, high))


@lru_cache(maxsize=1024)
def _steady(cell: Cell, population: Population, parameters: Parameters, v: float) -> Array:
    steady = population.scheme.steady_state(cell.at_start(dict(parameters), v))
    _check_reachable(population.scheme)
    return steady


@lru_cache(maxsize=256)
def _check_reachable(scheme: Scheme) -> None:
    visited = reachable(scheme.links).all(axis=0)
    if not visited.all():
        state = scheme.states[int(np.argmin(visited))]
        raise refuse(
            f"states.{state}",
            "cannot be reached from the steady state; add a transition into it, "
            "or start channels there with initial.channels",
        )
