"""What a kernel is specialised to. Points that differ only in numbers share one structure."""

from __future__ import annotations

from dataclasses import dataclass, replace

from simcore.errors import refuse, within
from simcore.methods import Method, method_names
from simcore.models.cell import Cell, ChannelType, Population
from simcore.protocol.drive import Drive
from simcore.protocol.settings import EVERY_TYPE, Settings


@dataclass(frozen=True)
class ChannelMethod:
    """How one channel type is simulated."""

    method: Method
    populations: tuple[Population, ...]
    steady_noise: bool = False
    bound: bool = False
    round: bool = False


@dataclass(frozen=True)
class Structure:
    cell: Cell
    treatments: tuple[ChannelMethod, ...]
    """One for each of the cell's channel types."""
    method: Method
    """The method that sets the family: stepped, event-driven or solved."""
    exponential: bool
    clamped: bool
    ramps: bool
    sines: int
    poissons: int
    dwell_times: bool
    paired: bool = False
    """Neighbouring lanes hold the two paths of a split coupling."""

    @property
    def spikes(self) -> bool:
        return bool(self.cell.spike) and not self.clamped


def structure_of(s: Settings, cell: Cell, drive: Drive) -> Structure:
    names = s.method if isinstance(s.method, dict) else {EVERY_TYPE: s.method}
    schemes = [channel.scheme for channel in cell.channels]
    if (
        s.subunits == "uncoupled"
        and not any(x.subunits for x in schemes)
        and any(len(x.states) > 2 for x in schemes)
    ):
        raise refuse(
            "subunits", "the model has kinetic schemes, and no gates to uncouple", s.subunits
        )
    treatments = tuple(
        _treatment(s, channel, names.get(channel.name, names.get(EVERY_TYPE)))
        for channel in cell.channels
    )
    method = _leading([t.method for t in treatments] or [method_names()[n] for n in names.values()])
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
        ramps=drive.sloped,
        sines=len(drive.sines),
        poissons=len(drive.jumps),
        dwell_times=s.record.dwell_times,
    )


def _treatment(s: Settings, channel: ChannelType, name: str | None) -> ChannelMethod:
    if name is None:
        raise refuse(f"method.{channel.name}", "is required; name a method for every type")
    method = method_names()[name]
    if method.gating and not channel.scheme.reactions:
        method = method_names()["deterministic"]
    # From a steady state, the mean of the chain is the product of its gates' means.
    factored = method.states == "mean" and channel.name not in s.initial.channels
    populations = channel.uncoupled if factored or s.subunits == "uncoupled" else channel.coupled
    whole = (
        method.states == "discrete" and not method.solve and [p.power for p in populations] == [1]
    )
    if s.record.dwell_times and channel.scheme.reactions and not whole:
        message = "dwell times need whole channels: coupled subunits and a discrete method"
        raise refuse("method", f"{message} such as exact, markov or binomial", name)
    treatment = ChannelMethod(method, populations)
    if method.states != "diffusing":
        return treatment
    steady = s.langevin.noise == "steady" or name == method.steady_alias or method.always_steady
    if steady:
        with within("model", "channels", channel.name):
            channel.scheme.recurrent(channel.scheme.links)
    return replace(treatment, steady_noise=steady, bound=s.langevin.bound, round=s.langevin.round)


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
