"""A model's equations: parsed, checked, and with its channels laid out as populations."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from simcore.algebra.calculus import is_linear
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
from simcore.errors import refuse
from simcore.models import schema as written
from simcore.models.channels import ChannelType
from simcore.models.schemes import Scheme, Subunit
from simcore.models.scope import TIME, Scope, is_gating

MAX_STATES = 1024


@dataclass(frozen=True)
class StateVariable:
    name: str
    initial: Expr
    rate: Expr
    on_spike: Expr | None


class Cell:
    """C dv/dt = injected - current - sum of conductance * open share * driving force.

    Channels, gates and states are in alphabetical order, so the order of keys changes no number.
    """

    def __init__(self, model: written.Model, unity: frozenset[str] = frozenset()) -> None:
        """The definitions in `unity` are taken to be 1."""
        self.model, self.unity = model, unity
        for word, channel in sorted(model.channels.items()):
            if (states := state_count(channel)) > MAX_STATES:
                message = f"has {states:,} states, past the limit of {MAX_STATES}"
                raise refuse(f"channels.{word}", message)
        self.scope = Scope(model, unity)
        self.rates: dict[str, Expr] = {}
        self.written: dict[str, Expr] = {}
        """Both by their place in the model. These are as written, with no limit put in."""
        self.capacitance = self._fixed("capacitance", model.capacitance)
        self.initial_voltage = self._fixed("initial_voltage", model.initial_voltage)
        levels = model.spike.levels if model.spike else {}
        self.spike = {key: self._fixed(f"spike.{key}", text) for key, text in levels.items()}
        when, dead_time = (model.spike.when, model.spike.dead_time) if model.spike else (None, None)
        self.spike_when = None if when is None else self.formula("spike.when", when)
        self.dead_time = None if dead_time is None else self._fixed("spike.dead_time", dead_time)
        self.variables = [self._variable(*item) for item in sorted(model.variables.items())]
        self._starting_order = _in_starting_order(self.variables)
        self.channels = [self._channel(*item) for item in sorted(model.channels.items())]
        self.currents = [self._free(f"currents.{k}", x) for k, x in sorted(model.currents.items())]
        self.current: Expr = sum(self.currents, ZERO)
        self.injected = ZERO if "stimulus" in self.reads else name("stimulus")

    @property
    def acts_on_spikes(self) -> bool:
        return "reset" in self.spike or any(x.on_spike is not None for x in self.variables)

    @cached_property
    def reads(self) -> frozenset[str]:
        """The names that any of its formulas uses."""
        return frozenset().union(*(tree.names for tree in self.written.values()))

    @cached_property
    def gating_names(self) -> frozenset[str]:
        return frozenset(filter(is_gating, self.reads))

    @cached_property
    def factors(self) -> dict[str, Expr]:
        """The definitions that follow from the parameters alone."""
        trees = {word: self.scope.definition(word) for word in self.model.definitions}
        return {
            k: x for k, x in trees.items() if x.names and x.names <= self.model.parameters.keys()
        }

    @cached_property
    def idle_parameters(self) -> frozenset[str]:
        """Those that only the definitions in `unity` read."""
        whole = cell_of(self.model).factors if self.unity else {}
        read = self.reads | (self.spike_when or ONE).names
        return frozenset().union(*(whole[word].names for word in self.unity)) - read

    @cached_property
    def rate_inputs(self) -> frozenset[str]:
        """The names that any transition rate uses."""
        return frozenset().union(*(rate.names for rate in self.rates.values()))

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
    def is_ohmic(self) -> bool:
        """Whether, with all else held, dv/dt is linear in v and does not read the time."""
        factors = (
            x for c in self.channels for x in (c.conductance, c.instantaneous, c.reversal) if x
        )
        return (
            all(TIME not in current.names for current in self.full_currents)
            and all("v" not in factor.names for factor in factors)
            and all(is_linear(x, "v") for x in (self.current, *(c.force for c in self.channels)))
        )

    @cached_property
    def full_currents(self) -> list[Expr]:
        """Each term of the current balance, with every channel open."""
        gated = (c.conductance * c.instantaneous * c.force for c in self.channels)
        return [*self.currents, *gated]

    @cached_property
    def formulas(self) -> list[Expr]:
        """All that the cell's course follows from."""
        return [*self.rates.values(), *self.full_currents, *(x.rate for x in self.variables)]

    @cached_property
    def cheaper(self) -> dict[Expr, Expr]:
        """Trees that kernels evaluate in place of some of the cell's."""
        return shared_exponentials(
            [*self.rates.values(), self.current, *(x.rate for x in self.variables)],
            unbounded=self.reads - {"v", *self.model.parameters},
        )

    @cached_property
    def digest(self) -> str:
        """The same for the same equations, however they were written."""
        roots = [self.capacitance, self.current, self.injected]
        roots += [self.spike.get(key, name("")) for key in ("threshold", "rearm", "reset")]
        for x in self.variables:
            roots += [x.initial, x.rate, x.on_spike or name(x.name)]
        # Where a spike changes nothing, what counts as one has no part in the paths.
        if self.acts_on_spikes and (self.spike_when or self.dead_time):
            roots += [self.spike_when or ONE, self.dead_time or ZERO]
        schemes = []
        for c in self.channels:
            roots += [c.conductance, c.reversal or c.force * name("@force"), c.instantaneous]
            roots += [reaction.rate for reaction in c.scheme.reactions]
            schemes.append([c.name, c.scheme.shares, [r[:3] for r in c.scheme.reactions]])
        added = [sorted(self.model.inputs.items())] * bool(self.model.inputs)
        return hashlib.sha256(
            json.dumps([fingerprint(*roots), schemes, *added]).encode()
        ).hexdigest()

    def first_values(self, parameters: Mapping[str, Any], v: Any) -> dict[str, Any]:
        """Of every name but v, as the model says that a trial starts. No channel is open yet."""
        values = {**parameters, **self.model.inputs, **dict.fromkeys(self.model.variables, 0.0)}
        values |= dict.fromkeys((TIME, "stimulus", *self.gating_names), 0.0)
        for x in self._starting_order:
            first = Evaluator(values | {"v": v})(x.initial)
            values[x.name] = first if np.ndim(first) else float(first)
        return values

    def formula(self, place: str, text: str | float) -> Expr:
        """One that reads the cell and has no part in it, such as a measure."""
        return self._prepared(self.scope.tree(place, text))

    def _fixed(self, place: str, text: str | float) -> Expr:
        self.written[place] = expr = self.scope.tree(place, text)
        if not expr.names <= self.model.parameters.keys():
            raise refuse(place, "is worked out once, so it may read only parameters", text)
        return expr

    def _at_start(self, place: str, text: str | float) -> Expr:
        self.written[place] = expr = self.scope.tree(place, text)
        if any(word == "stimulus" or is_gating(word) for word in expr.names):
            message = (
                "may read parameters, v, inputs and other variables, but no channel or stimulus"
            )
            raise refuse(place, message, text)
        return expr if expr.names <= self.model.parameters.keys() else self._prepared(expr)

    def _density(self, place: str, text: str | float | None) -> Expr | None:
        expr = None if text is None else self._fixed(place, text)
        self.written.pop(place, None)  # no equation reads it
        return expr

    def _free(self, place: str, text: str | float) -> Expr:
        self.written[place] = self.scope.tree(place, text)
        return self._prepared(self.written[place])

    def _prepared(self, expr: Expr) -> Expr:
        expr = rewrite(expr, self._by_reciprocal)
        return with_limits(expr, dict.fromkeys(expr.names, 1.0) | self.model.parameters)

    def _by_reciprocal(self, expr: Expr) -> Expr:
        """Dividing by a parameter becomes a product, whose factor is worked out once."""
        fixed = expr.op == "div" and expr.args[1].names <= self.model.parameters.keys()
        return expr.args[0] * (1 / expr.args[1]) if fixed else expr

    def _rate(self, place: str, text: str | float) -> Expr:
        self.rates[place] = self._free(place, text)
        return self.rates[place]

    def _variable(self, word: str, x: written.Variable) -> StateVariable:
        place = f"variables.{word}"
        return StateVariable(
            word,
            self._at_start(f"{place}.initial", x.initial),
            self._free(f"{place}.rate", x.rate),
            None if x.on_spike is None else self._free(f"{place}.on_spike", x.on_spike),
        )

    def _channel(self, word: str, channel: written.Channel) -> ChannelType:
        place = f"channels.{word}"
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
                form["alpha"] = self.rates[f"{where} (inf / tau)"] = form["inf"] / form["tau"]
                form["beta"] = (1 - form["inf"]) / form["tau"]
                self.rates[f"{where} ((1 - inf) / tau)"] = form["beta"]
            subunits.append(Subunit(key, gate.power, form["alpha"], form["beta"]))
        transitions = [
            (step.source, step.target, self._rate(f"{place}.transitions.{i}.rate", step.rate))
            for i, step in enumerate(channel.transitions)
        ]
        if channel.reversal is not None:
            reversal = self._free(f"{place}.reversal", channel.reversal)
            force = name("v") - reversal
        else:
            reversal, force = (
                None,
                self._free(f"{place}.driving_force", channel.driving_force or 0.0),
            )
        return ChannelType(
            word,
            channel.count,
            self._density(f"{place}.density", channel.density),
            self._free(f"{place}.conductance", channel.conductance),
            reversal,
            force,
            instantaneous,
            Scheme.of_transitions(dict(sorted(channel.states.items())), transitions)
            if channel.states
            else Scheme.of_subunits(subunits),
        )


def _in_starting_order(variables: list[StateVariable]) -> list[StateVariable]:
    """Each after those that its initial value reads."""
    known = {x.name: x for x in variables}
    needs = {x.name: x.initial.names & known.keys() for x in variables}
    try:
        return [known[word] for word in TopologicalSorter(needs).static_order()]
    except CycleError as error:
        raise refuse(f"variables.{error.args[1][0]}.initial", "is defined by itself") from None


def state_count(channel: written.Channel) -> int:
    powers = (gate.power for gate in channel.gates.values() if not gate.instantaneous)
    return len(channel.states) or math.prod(n + 1 for n in powers)


def cell_of(model: str | written.Model, unity: frozenset[str] = frozenset()) -> Cell:
    """The same equations give the same object, which the kernel caches rely on."""
    return _cell((written.built_in(model) if isinstance(model, str) else model).as_json, unity)


def simplified(cell: Cell, parameters: Mapping[str, Any]) -> Cell:
    """Without the factors that are exactly 1 here, such as a q10's at its own temperature.

    They then cost nothing, and adding one to a model changes none of the trials that it had.
    """
    at = Evaluator(parameters)
    unity = frozenset(word for word, tree in cell.factors.items() if np.all(at(tree) == 1))
    return cell_of(cell.model, unity) if unity else cell


@lru_cache(maxsize=256)
def _cell(text: str, unity: frozenset[str]) -> Cell:
    return Cell(written.Model.model_validate_json(text), unity)
