"""An ion channel's gating: its gates, or one kinetic scheme that is the product of them."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import combinations_with_replacement
from itertools import product as every_combination
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from simcore.algebra.printer import number
from simcore.errors import refuse, suggest, within
from simcore.importers.neuroml.files import children, kind, named, unsupported
from simcore.importers.neuroml.gates import gate_of, instances
from simcore.importers.neuroml.kinetics import Formulas, Kinetics, grouped, offset, product
from simcore.importers.neuroml.units import attribute, quantity
from simcore.models.cell import MAX_STATES

CHANNEL_TYPES = (
    "ionChannel",
    "ionChannelHH",
    "ionChannelKS",
    "ionChannelPassive",
    "ionChannelVShift",
)
_SHARES = {"closedState": 0.0, "openState": 1.0}
_THERMAL_VOLTAGE = 25.3  # mV, as NeuroML fixes it


class _Chain(NamedTuple):
    """`copies` like units, each a Markov chain."""

    copies: int
    states: dict[str, float]
    transitions: list[tuple[str, str, str]]


def identifier(text: str) -> str:
    word = re.sub(r"[^A-Za-z0-9_]", "_", text)[:56]
    return word if re.match("[A-Za-z_]", word) else f"_{word}"


def gating(channel: Element, kinetics: Kinetics, notes: list[str]) -> tuple[dict[str, Any], str]:
    """The keys of our channel that say how it opens, and a factor on its conductance."""
    component, core = kinetics.component(channel, {})
    if component or core not in CHANNEL_TYPES:
        raise unsupported(
            channel, f"the channels that are understood are {', '.join(CHANNEL_TYPES)}"
        )
    gates: dict[str, dict[str, Any]] = {}
    chains: dict[str, _Chain] = {}
    factors = []
    for part in children(channel):
        word, core = identifier(part.get("id", part.tag)), kinetics.files.lineage(kind(part))[1]
        with within(word):
            if "ConductanceScaling" in core:
                factors.append(kinetics.formula(part, "factor", "none", {}))
            elif word in gates | chains:
                raise refuse("", "two gates have this id; rename one")
            elif core == "gateKS" and not kinetics.component(part, {})[0]:
                chains[word] = _chain(part, kinetics, notes)
            elif (gate := gate_of(part, kinetics))["power"]:
                gates[word] = gate
    if not chains:
        return {"gates": gates} if gates else {}, product(*factors)
    for word in [word for word, gate in gates.items() if gate.keys() != {"power", "inf"}]:
        chains[word] = _two_states(gates.pop(word))
    return ({"gates": gates} if gates else {}) | _scheme(chains), product(*factors)


def _chain(gate: Element, kinetics: Kinetics, notes: list[str]) -> _Chain:
    scale, asked = kinetics.rate_scale(gate), []

    def rate_scale() -> str:
        asked.append(True)
        return scale

    parts = [part for part in children(gate) if part.tag != "q10Settings"]
    states = {attribute(part, "id"): _share(part) for part in parts if kind(part).endswith("State")}
    transitions = []
    for part in (part for part in parts if not kind(part).endswith("State")):
        with within(part.get("id", part.tag)):
            forward, reverse = _rates(part, kinetics, {"rateScale": ("none", rate_scale)})
            a, b = attribute(part, "from"), attribute(part, "to")
            for state in {a, b} - states.keys():
                raise refuse("", f"unknown state; {suggest(state, states)}", state)
        transitions += [step for step in ((a, b, forward), (b, a, reverse)) if step[2]]
    if scale != "1" and not asked:
        notes.append(
            f"No rate of {named(gate)} uses its q10Settings, so as in NeuroML they do nothing."
        )
    return _Chain(instances(gate), states, transitions)


def _share(state: Element) -> float:
    return (
        _SHARES[kind(state)] if kind(state) in _SHARES else quantity(state, "relativeConductance")
    )


def _rates(step: Element, kinetics: Kinetics, known: Formulas) -> tuple[str, str]:
    """From `from` to `to`, and back."""
    component, core = kinetics.component(step, known)
    if component:
        return tuple(kinetics.formula(step, x, "per_time", known) for x in ("rf", "rr"))  # type: ignore[return-value]
    if core in ("forwardTransition", "reverseTransition"):
        rate = kinetics.of_child(step, "rate", known)
        return (rate, "") if core == "forwardTransition" else ("", rate)
    if core == "tauInfTransition":
        return _from_steady(
            *(kinetics.of_child(step, tag, known) for tag in ("steadyState", "timeCourse"))
        )
    if core != "vHalfTransition":
        raise unsupported(step, "it is no state or transition that is understood")
    z, gamma, v = (
        quantity(step, "z"),
        quantity(step, "gamma"),
        offset("v", quantity(step, "vHalf", "voltage")),
    )
    tau, least = (number(quantity(step, key, "time")) for key in ("tau", "tauMin"))
    forward, reverse = (
        f"1 / ({tau} * exp({number(charge)} * {v} / {_THERMAL_VOLTAGE}) + {least})"
        for charge in (-z * gamma, z * (1 - gamma))
    )
    return forward, reverse


def _from_steady(inf: str, tau: str) -> tuple[str, str]:
    return f"{grouped(inf)} / ({tau})", f"(1 - {grouped(inf)}) / ({tau})"


def _two_states(gate: dict[str, Any]) -> _Chain:
    alpha, beta = (
        (gate["alpha"], gate["beta"]) if "alpha" in gate else _from_steady(gate["inf"], gate["tau"])
    )
    return _Chain(gate["power"], {"c": 0, "o": 1}, [("c", "o", alpha), ("o", "c", beta)])


def _scheme(chains: dict[str, _Chain]) -> dict[str, Any]:
    """A state says which states the units of each gate are in."""
    size = math.prod(
        math.comb(len(c.states) + c.copies - 1, c.copies) for c in chains.values() if c.states
    )
    if size > MAX_STATES or not all(chain.states for chain in chains.values()):
        raise refuse("", f"each gate needs states, and together at most {MAX_STATES}", size)
    spreads = (combinations_with_replacement(sorted(c.states), c.copies) for c in chains.values())

    def label(state: tuple[tuple[str, ...], ...]) -> str:
        named_gates = zip(chains, state, strict=True)
        return " ".join(
            f"{word}:" * (len(chains) > 1) + "+".join(units) for word, units in named_gates
        )

    def exits(state: tuple[tuple[str, ...], ...]) -> Iterator[dict[str, str]]:
        for g, (chain, units) in enumerate(zip(chains.values(), state, strict=True)):
            for source, target, rate in chain.transitions:
                if source in units:
                    moved = tuple(
                        sorted((Counter(units) - Counter([source]) + Counter([target])).elements())
                    )
                    after = label((*state[:g], moved, *state[g + 1 :]))
                    yield {
                        "from": label(state),
                        "to": after,
                        "rate": product(str(units.count(source)), rate),
                    }

    states = list(every_combination(*spreads))
    shares = (
        math.prod(
            c.states[unit]
            for c, units in zip(chains.values(), state, strict=True)
            for unit in units
        )
        for state in states
    )
    return {
        "states": dict(zip(map(label, states), shares, strict=True)),
        "transitions": [step for state in states for step in exits(state)],
    }
