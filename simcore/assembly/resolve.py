"""From settings to a point: checked against the model, and reduced to numbers."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

from simcore.algebra.evaluation import Evaluator
from simcore.assembly.choice import as_asked, chooser_in, stand_in
from simcore.assembly.paths import nested
from simcore.assembly.reach import check_reachable_rates
from simcore.assembly.recording import with_recording
from simcore.assembly.settings import FullSettings
from simcore.assembly.starts import starts_of
from simcore.assembly.structure import structure_of
from simcore.documents.fields import to_count
from simcore.errors import Fault, SettingError, refuse, suggest, within
from simcore.methods import methods_in
from simcore.models.cell import Cell, cell_of, simplified
from simcore.models.channels import ChannelType
from simcore.models.soundness import check_levels, check_rates
from simcore.observables import Observable, observables_of
from simcore.points.point import VOLTAGE_LIMIT, Kin, Point, require_a_sample
from simcore.points.response import Values
from simcore.protocol.drive import Drive
from simcore.protocol.settings import EVERY_TYPE, Settings
from simcore.protocol.stimuli import Stimulus
from simcore.solvers.rest import held_at, rest_of

Order = Mapping[str, Sequence[int]]

_DRIVING = ("stimulus", "inputs", "seed", "trials")


def point_of(**settings: Any) -> Point:
    return resolve(FullSettings.of(nested(settings)))


def resolve(
    settings: Settings,
    order: Order | None = None,
    *,
    simplify: bool = True,
    like: Point | None = None,
) -> Point:
    """Raises `SettingError` if they cannot be run. `order` replaces their own `stream_order`.

    What was worked out for `like` is used again, if the two differ only in what drives them.
    """
    listed, order = settings.signals, order or stream_order(settings)
    signals = {word: [parts[i] for i in order[word]] for word, parts in listed.items()}
    drive = Drive(signals, settings.clamp, settings.duration)
    known = (
        like.basis
        if like and _are_kin(settings, drive, like)
        else _Known(settings, drive, simplify=simplify)
    )
    _check_signals(drive, known.cell)
    if chooser := known.chooser:
        choice = chooser.choose(
            known.point(settings, drive, stand_in(chooser, known.fixed)), known.fixed
        )
        point = known.point(settings, drive, as_asked(settings, choice, known.fixed), chosen=True)
    else:
        point = known.point(settings, drive, {})
    with within("model"):
        check_reachable_rates(point)
    for method in methods_in(point.structure):
        method.check(point)
    for observable in observables_of(point, Observable):
        observable.check(point)
    if settings.clamp:
        require_a_sample(point)
    return point


class _Known:
    """The cell and its start, which kin share."""

    def __init__(self, settings: Settings, drive: Drive, *, simplify: bool) -> None:
        with within("model"):
            cell = cell_of(settings.model)
        _check_names(settings, cell)
        self.parameters = parameters = cell.model.parameters | settings.parameters
        self.cell = cell = simplified(cell, parameters) if simplify else cell
        self.counts = tuple(_count(settings, channel) for channel in cell.channels)
        v, values = _initial_voltage(settings, cell, parameters), cell.first_values(parameters)
        if settings.initial.voltage == "rest":
            v, values = _at_rest(settings, cell, self.counts, values, v)
        _check_start(cell, drive, values, v)
        self.v, self.values = v, values
        self.chooser, self.fixed = chooser_in(settings, cell)
        self._points: dict[str, Point] = {}

    def point(
        self, settings: Settings, drive: Drive, methods: dict[str, Any], *, chosen: bool = False
    ) -> Point:
        """With `methods` in place of what the settings say of the method and its step."""
        if (key := repr(methods)) not in self._points:
            s = settings.model_copy(update=methods) if methods else settings
            structure = structure_of(s, self.cell, drive)
            starts, values = starts_of(s, structure, self.counts, self.values, self.v)
            dt = s.dt if structure.family == "stepped" else None
            cell = self.cell, self.parameters, values, self.counts
            self._points[key] = with_recording(
                Point(settings, *cell, drive, self.v, structure, starts, dt, Kin())
            )
        return replace(self._points[key], settings=settings, drive=drive, chosen=chosen, basis=self)


def _are_kin(settings: Settings, drive: Drive, other: Point) -> bool:
    ours, theirs = (vars(x) | dict.fromkeys(_DRIVING) for x in (settings, other.settings))
    forms = tuple((word, signal.form) for word, signal in drive.signals.items())
    same = (forms, len(drive.jumps)) == (other.structure.signals, other.structure.poissons)
    # What a solver records depends on whether its input changes.
    same = same and (other.sampled or drive.steady == other.drive.steady)
    return same and ours == theirs and settings.inputs.keys() == other.settings.inputs.keys()


def _check_start(cell: Cell, drive: Drive, values: Mapping[str, float], v: float) -> None:
    visited = (v, *(drive.command.extremes if drive.clamp else ()))
    if not all(abs(x) < VOLTAGE_LIMIT for x in visited):
        place = "clamp" if drive.clamp else "initial.voltage"
        raise refuse(place, f"must stay within {VOLTAGE_LIMIT:g} mV of zero", list(visited))
    with within("model"):
        _check_levels(cell, tuple(values.items()), v)
    if (
        "reset" in cell.spike
        and not drive.clamp
        and v >= Evaluator(values)(cell.spike["threshold"])
    ):
        raise refuse("initial.voltage", "must be below the threshold", v)


def _at_rest(
    settings: Settings, cell: Cell, counts: tuple[int, ...], values: dict[str, float], v: float
) -> tuple[float, dict[str, float]]:
    # Points whose formulas read no count share an answer.
    key = cell, tuple(values.items()), counts if cell.gating_names else tuple(map(bool, counts))
    with within("model"):
        _check_levels(*key[:2], v)
    with within("initial.voltage"):
        v, resting = (v, held_at(*key, v)) if settings.clamp else rest_of(*key)
    return v, values | resting


def stream_order(settings: Settings) -> Order:
    """One order however the stimuli were listed, since a part's place picks its random stream."""

    def rank(part: Stimulus) -> tuple[float, float, str]:
        if settings.shared_noise and part.jumps:
            # Excitation and inhibition must not swap streams where a swept rate passes the other.
            return part.jumps[0].size, part.jumps[0].rate, ""
        if settings.shared_noise and part.noises:
            return math.inf, 0.0, ""  # nor may two noises, so they stay as they were listed
        return -math.inf, 0.0, part.rank()

    def order(parts: Sequence[Stimulus]) -> list[int]:
        return sorted(range(len(parts)), key=lambda i: rank(parts[i])) if len(parts) != 1 else [0]

    return {name: order(parts) for name, parts in settings.signals.items()}


def _check_signals(drive: Drive, cell: Cell) -> None:
    if drive.clamp and drive.stimulus.parts and "stimulus" not in cell.reads:
        advice = "remove one of the two, or read `stimulus` in a formula of the model"
        raise refuse("clamp", f"a clamped cell takes no current; {advice}")
    for word, signal in drive.signals.items():
        place = word if signal is drive.stimulus else f"inputs.{word}"
        if any(part.jumps for part in signal.parts) and (
            drive.clamp or signal is not drive.stimulus
        ):
            message = (
                "poisson makes the voltage jump, so it is only for the stimulus of a free cell"
            )
            raise refuse(place, message)


def _check_names(s: Settings, cell: Cell) -> None:
    channels = [channel.name for channel in cell.channels]
    named = (
        ("parameters", "parameter", s.parameters, cell.model.parameters, False),
        ("inputs", "input", s.inputs, cell.model.inputs, False),
        ("channels", "channel type", s.channels, channels, True),
        ("method", "channel type", s.method if isinstance(s.method, dict) else {}, channels, True),
        ("initial.channels", "channel type", s.initial.channels, channels, False),
    )
    faults = [
        Fault(f"{place}.{word}", f"the model has no such {what}; {suggest(word, known)}")
        for place, what, given, known, has_wildcard in named
        for word in given
        if word not in known and not (has_wildcard and word == EVERY_TYPE)
    ]
    if faults:
        raise SettingError(*faults[:100])


def _count(s: Settings, channel: ChannelType) -> int:
    given, place = s.initial.channels.get(channel.name), f"initial.channels.{channel.name}"
    count = s.channels.get(channel.name, s.channels.get(EVERY_TYPE))
    if count is None and s.area and channel.density is not None:
        with within("area"):
            count = to_count(math.floor(channel.density * s.area + 0.5))
    if given is None and (count := channel.count if count is None else count) is None:
        message = f"is required, since the model has only a density for {channel.name}"
        raise refuse("area", f"{message}; or give channels.{channel.name}")
    if given is None:
        return count or 0
    if not given:
        raise refuse(place, "needs the count in at least one state")
    if count not in (None, sum(given.values())):
        message = f"the counts must add up to channels.{channel.name}, {count}"
        raise refuse(place, message, sum(given.values()))
    return sum(given.values())


def _initial_voltage(s: Settings, cell: Cell, parameters: Mapping[str, float]) -> float:
    if s.clamp:
        return s.clamp.holding
    if isinstance(s.initial.voltage, float):
        return s.initial.voltage
    return float(Evaluator(parameters)(cell.initial_voltage))


@lru_cache(maxsize=1024)
def _check_levels(cell: Cell, values: Values, v: float) -> None:
    check_levels(cell, Evaluator(dict(values, v=v)))
    check_rates(cell, dict(values), v, v)  # the steady state needs these
