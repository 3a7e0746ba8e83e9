"""A model's equations: parsed, checked, and with its channels laid out as populations."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from simcore.algebra.evaluation import Evaluator
from simcore.algebra.exponentials import shared_exponentials
from simcore.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    constant,
    fingerprint,
    name,
    nodes,
    power,
    rewrite,
)
from simcore.algebra.limits import with_limits
from simcore.algebra.parser import parse
from simcore.errors import refuse, within
from simcore.models import schema as written
from simcore.models.schemes import Scheme, Subunit

MAX_STATES = 1024


@dataclass(frozen=True, eq=False)
class Population:
    """Independent units that follow one scheme: a type's channels, or one gate's subunits.

    There are `power` units a channel, and the conductance goes as their open share to that power.
    """

    scheme: Scheme
    power: int = 1


@dataclass(frozen=True, eq=False)
class ChannelType:
    name: str
    count: int
    conductance: Expr
    reversal: Expr
    instantaneous: Expr
    """The product of the gates that have no kinetics."""
    scheme: Scheme

    @cached_property
    def coupled(self) -> tuple[Population, ...]:
        return (Population(self.scheme),)

    @cached_property
    def uncoupled(self) -> tuple[Population, ...]:
        gates = self.scheme.subunits
        apart = (Population(Scheme.of_subunits([s._replace(power=1)]), s.power) for s in gates)
        return tuple(apart) or self.coupled


@dataclass(frozen=True)
class StateVariable:
    name: str
    initial: Expr
    rate: Expr
    on_spike: Expr | None


class _Unsaturated(Evaluator):
    """Its exp overflows to infinity."""

    def operate(self, node: Expr) -> Any:
        return np.exp(self.value(node.args[0])) if node.op == "exp" else super().operate(node)


class Cell:
    """C dv/dt = injected - current - sum of conductance * open share * (v - reversal).

    Channels, gates and states are in alphabetical order, so the order of keys changes no number.
    """

    def __init__(self, model: written.Model) -> None:
        self.model = model
        self._names = [*model.parameters, *model.variables, "v", "stimulus"]
        self._used: set[str] = set()
        self._rates: dict[str, Expr] = {}
        self._written: dict[str, Expr] = {}
        self.capacitance = self._fixed("capacitance", model.capacitance)
        self.initial_voltage = self._fixed("initial_voltage", model.initial_voltage)
        levels = model.spike.plain() if model.spike else {}
        self.spike = {key: self._fixed(f"spike.{key}", text) for key, text in levels.items()}
        self.variables = [self._variable(*item) for item in sorted(model.variables.items())]
        self.channels = [self._channel(*item) for item in sorted(model.channels.items())]
        self.currents = [self._free(f"currents.{k}", x) for k, x in sorted(model.currents.items())]
        self.current: Expr = sum(self.currents, ZERO)
        self.injected = ZERO if "stimulus" in self._used else name("stimulus")

    @property
    def acts_on_spikes(self) -> bool:
        return "reset" in self.spike or any(x.on_spike is not None for x in self.variables)

    @cached_property
    def rate_inputs(self) -> frozenset[str]:
        """The names that any transition rate uses."""
        return frozenset().union(*(rate.names for rate in self._rates.values()))

    @cached_property
    def clocks(self) -> list[StateVariable]:
        """The variables that only count time."""
        return [x for x in self.variables if x.rate.names <= self.model.parameters.keys()]

    @property
    def has_own_variables(self) -> bool:
        """Whether any does more than count time."""
        return self.variables != self.clocks

    @cached_property
    def concentrations(self) -> list[StateVariable]:
        """The variables that a rate, a root or a logarithm reads, and may need not negative."""
        fragile = (node.names for node in nodes(*self.formulas) if node.op in ("log", "sqrt"))
        names = self.rate_inputs.union(*fragile)
        return [x for x in self.variables if x.name in names and x not in self.clocks]

    @cached_property
    def full_currents(self) -> list[Expr]:
        """Each term of the current balance, with every channel open."""
        v = name("v")
        gated = (c.conductance * c.instantaneous * (v - c.reversal) for c in self.channels)
        return [*self.currents, *gated]

    @cached_property
    def formulas(self) -> list[Expr]:
        """All that the cell's course follows from."""
        return [*self._rates.values(), *self.full_currents, *(x.rate for x in self.variables)]

    @cached_property
    def cheaper(self) -> dict[Expr, Expr]:
        """Trees that kernels evaluate in place of some of the cell's."""
        return shared_exponentials(
            [*self._rates.values(), self.current, *(x.rate for x in self.variables)],
            unbounded=["stimulus", *self.model.variables],
        )

    @cached_property
    def digest(self) -> str:
        """The same for the same equations, however they were written."""
        roots = [self.capacitance, self.current, self.injected]
        roots += [self.spike.get(key, name("")) for key in ("threshold", "rearm", "reset")]
        for x in self.variables:
            roots += [x.initial, x.rate, x.on_spike or name(x.name)]
        schemes = []
        for c in self.channels:
            roots += [c.conductance, c.reversal, c.instantaneous]
            roots += [reaction.rate for reaction in c.scheme.reactions]
            schemes.append([c.name, c.scheme.shares, [r[:3] for r in c.scheme.reactions]])
        return hashlib.sha256(json.dumps([fingerprint(*roots), schemes]).encode()).hexdigest()

    def at_start(
        self, parameters: Mapping[str, float], v: object, stimulus: float = 0.0
    ) -> Evaluator:
        """Evaluates at voltage `v` with the variables as they start."""
        fixed = Evaluator(parameters)
        variables = {x.name: fixed(x.initial) for x in self.variables}
        return Evaluator({**parameters, **variables, "v": v, "stimulus": stimulus})

    def check(self, parameters: Mapping[str, float], voltages: Collection[float]) -> None:
        """Refuse numbers that make no sense, over at least -100 to 100 mV and `voltages`."""
        at = self.at_start(parameters, min(voltages))
        if not 0 < at(self.capacitance) < math.inf:
            raise refuse("capacitance", "must be positive", float(at(self.capacitance)))
        levels = {key: float(at(level)) for key, level in self.spike.items()}
        if not all(map(math.isfinite, levels.values())):
            raise refuse("spike", "its levels must be finite", levels)
        if levels.get("rearm", -math.inf) > levels.get("threshold", 0):
            raise refuse("spike.rearm", "must not be above the threshold", levels["rearm"])
        if levels.get("reset", -math.inf) >= levels.get("threshold", 0):
            raise refuse("spike.reset", "must be below the threshold", levels["reset"])
        self._check_divisions(parameters)
        span = [-100.0, 100.0, *voltages]
        for channel in self.channels:
            g, reversal = float(at(channel.conductance)), float(at(channel.reversal))
            if not 0 <= g < math.inf:
                raise refuse(f"channels.{channel.name}.conductance", "must be 0 or more", g)
            if not abs(reversal) < 1000:
                message = "must be within 1000 mV of zero"
                raise refuse(f"channels.{channel.name}.reversal", message, reversal)
            span.append(reversal)
        v = np.arange(math.floor(min(span) * 20), math.ceil(max(span) * 20) + 1) / 20
        at = self.at_start(parameters, v)
        for place, rate in self._rates.items():
            values = np.broadcast_to(at(rate), v.shape)
            if not (sound := (values >= 0) & (values < math.inf)).all():
                i = np.argmin(sound)
                raise refuse(
                    place,
                    f"gives {values[i]:.4g} at {v[i]:g} mV; it must be finite and not negative "
                    f"from {v[0]:g} to {v[-1]:g} mV (max(0, ...) bounds it)",
                )

    @cached_property
    def _divisors(self) -> list[tuple[str, Expr]]:
        """What each formula divides by that follows from the parameters alone."""
        return [
            (place, node.args[1])
            for place, expr in self._written.items()
            for node in nodes(expr)
            if node.op == "div" and node.args[1].names <= self.model.parameters.keys()
        ]

    def _check_divisions(self, parameters: Mapping[str, float]) -> None:
        """Refuse a formula that a parameter of 0 leaves without a value.

        A sigmoid of zero width is still a step. But 0 * exp(v / 0) has no value, and our exp would
        hide that by saturating.
        """
        fixed = Evaluator(parameters)
        for place, divisor in self._divisors:
            if fixed(divisor) == 0:
                values = self.at_start(parameters, np.linspace(-100, 100, 41) + 0.0123).values
                strict = _Unsaturated(values)
                if not np.isfinite(strict(self._written[place])).all():
                    zero = ", ".join(sorted(divisor.names)) or "a number in it"
                    raise refuse(place, f"divides by zero, and has no value; change {zero}")

    def _fixed(self, place: str, text: str | float) -> Expr:
        with within(place):
            return parse(text, self.model.parameters)

    def _free(self, place: str, text: str | float) -> Expr:
        with within(place):
            expr = parse(text, self._names)
        self._used |= expr.names
        self._written[place] = expr
        expr = rewrite(expr, self._by_reciprocal)
        return with_limits(expr, dict.fromkeys(self._names, 1.0) | self.model.parameters)

    def _by_reciprocal(self, expr: Expr) -> Expr:
        """Dividing by a parameter becomes a product, whose factor is worked out once."""
        fixed = expr.op == "div" and expr.args[1].names <= self.model.parameters.keys()
        return expr.args[0] * (1 / expr.args[1]) if fixed else expr

    def _rate(self, place: str, text: str | float) -> Expr:
        self._rates[place] = self._free(place, text)
        return self._rates[place]

    def _variable(self, word: str, x: written.Variable) -> StateVariable:
        place = f"variables.{word}"
        return StateVariable(
            word,
            self._fixed(f"{place}.initial", x.initial),
            self._free(f"{place}.rate", x.rate),
            None if x.on_spike is None else self._free(f"{place}.on_spike", x.on_spike),
        )

    def _channel(self, word: str, channel: written.Channel) -> ChannelType:
        place = f"channels.{word}"
        if (states := state_count(channel)) > MAX_STATES:
            raise refuse(place, f"has {states:,} states, past the limit of {MAX_STATES}")
        instantaneous, subunits = ONE, []
        for key, gate in sorted(channel.gates.items()):
            where = f"{place}.gates.{key}"
            form = {
                k: self._rate(f"{where}.{k}", x) for k, x in gate.plain().items() if k != "power"
            }
            if gate.instantaneous:
                instantaneous *= power(form["inf"], constant(gate.power))
                continue
            if "tau" in form:
                form["alpha"] = self._rates[f"{where} (inf / tau)"] = form["inf"] / form["tau"]
                form["beta"] = (1 - form["inf"]) / form["tau"]
                self._rates[f"{where} ((1 - inf) / tau)"] = form["beta"]
            subunits.append(Subunit(key, gate.power, form["alpha"], form["beta"]))
        transitions = [
            (step.source, step.target, self._rate(f"{place}.transitions.{i}.rate", step.rate))
            for i, step in enumerate(channel.transitions)
        ]
        return ChannelType(
            word,
            channel.count,
            self._free(f"{place}.conductance", channel.conductance),
            self._free(f"{place}.reversal", channel.reversal),
            instantaneous,
            Scheme.of_transitions(dict(sorted(channel.states.items())), transitions)
            if channel.states
            else Scheme.of_subunits(subunits),
        )


def state_count(channel: written.Channel) -> int:
    powers = (gate.power for gate in channel.gates.values() if not gate.instantaneous)
    return len(channel.states) or math.prod(n + 1 for n in powers)


def cell_of(model: str | written.Model) -> Cell:
    """The same model gives the same object, which the kernel caches rely on."""
    return _cell(model if isinstance(model, str) else model.as_json)


@lru_cache(maxsize=256)
def _cell(text: str) -> Cell:
    if text in written.BUILT_IN:
        return Cell(written.built_in(text))
    return Cell(written.Model.model_validate_json(text))
