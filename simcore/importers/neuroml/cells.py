"""A cell, or lone channels, put together as a model."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element

from simcore.algebra.printer import number
from simcore.documents.fields import to_count, to_number
from simcore.errors import refuse, suggest, within
from simcore.importers.neuroml.channels import gating, identifier
from simcore.importers.neuroml.files import Files, children, kind, named, only_child, unsupported
from simcore.importers.neuroml.kinetics import Kinetics, product
from simcore.importers.neuroml.morphology import Compartment
from simcore.importers.neuroml.units import attribute, quantity

_CURRENTS = ("channelDensity", "channelDensityVShift", "channelPopulation")
_LEVELS = ("spikeThresh", "specificCapacitance", "initMembPotential")
_USUAL_REVERSALS = {"na": 50.0, "k": -77.0, "ca": 120.0}
_USUAL_CONDUCTANCE, _USUAL_TEMPERATURE, _LONE_COUNT = 1e-5, 6.3, 1000
_REARM_BELOW = 10


class ModelBuilder:
    def __init__(self, files: Files, counts: Mapping[str, Any]) -> None:
        self.files, self.counts = files, counts
        self.notes = [f"Imported from {files.path.name}. Units are mV, ms, nF, uS and nA."]
        self.parameters: dict[str, float] = {}
        self.currents: dict[str, str] = {}
        self.channels: dict[str, Any] = {}
        cores = [(x, files.lineage(kind(x))[1]) for x in files.elements if x.tag != "ComponentType"]
        self._channels = [x for x, core in cores if re.match("(baseI|i)onChannel", core)]
        self._cells = [x for x, core in cores if "cell" in f"{core} {x.tag}".lower()]
        self._networks = [x for x in files.elements if x.tag == "network"]

    def build(self, id: str | None, temperature: float | None) -> dict[str, Any]:
        subjects = self._subjects(id)
        name = "+".join(attribute(subject, "id") for subject in subjects)[:200]
        model: dict[str, Any] = {"name": name, "current_unit": "nA", "parameters": self.parameters}
        if subjects[0] not in self._channels:
            with within(name):
                model |= self._cell(subjects[0])
            self._note_inputs()
        else:
            for channel in subjects:
                self._lone(channel)
        for word in self.counts.keys() - self.channels.keys():
            raise refuse("--count", f"no such channel; {suggest(word, self.channels)}", word)
        parts = {"currents": self.currents, "channels": self.channels}
        if re.search(r"\btemperature\b", json.dumps(parts)):
            self.parameters["temperature"] = self._temperature(temperature)
        return model | {key: part for key, part in parts.items() if part}

    def _subjects(self, id: str | None) -> list[Element]:
        """The cell or channel asked for; or the one cell; or else the file's channels."""
        if id:
            return [self.files.find(id, self._cells + self._channels, "cell or channel")]
        used = {p.get("component", "") for n in self._networks for p in n.findall("population")}
        own = [cell for cell in self._cells if cell in self.files.own]
        ids = sorted(used or {cell.get("id", "") for cell in own or self._cells})
        if len(ids) > 1:
            raise refuse("", f"the file has several cells; choose one with --id: {', '.join(ids)}")
        if ids:
            return [self.files.find(ids[0], self._cells, "cell")]
        if not self._channels:
            found = ", ".join(map(named, children(self.files.own)))
            raise refuse("", f"the file has no cell or ion channel; it has: {found or 'nothing'}")
        return [x for x in self._channels if x in self.files.own] or self._channels

    def _cell(self, cell: Element) -> dict[str, Any]:
        if kind(cell) == "pointCellCondBased":
            for population in children(cell, ["channelPopulation"]):
                self._current(population, 0.0)
            capacitance = quantity(cell, "C", "capacitance")
            start, threshold = (quantity(cell, key, "voltage") for key in ("v0", "thresh"))
        elif kind(cell) == "cell":
            capacitance, start, threshold = self._compartment(cell)
        else:
            raise unsupported(cell, "the cells that are understood are cell and pointCellCondBased")
        self.parameters["c_m"] = float(number(capacitance))
        # A cell that starts below its threshold must be ready to spike.
        gap = min(_REARM_BELOW, (threshold - start) / 2) if start < threshold else _REARM_BELOW
        spike = {"threshold": threshold, "rearm": threshold - gap}
        return {"capacitance": "c_m", "initial_voltage": start, "spike": spike}

    def _compartment(self, cell: Element) -> tuple[float, float, float]:
        """Adds its currents; returns its capacitance, initial voltage and threshold."""
        list(children(cell, ("morphology", "biophysicalProperties")))
        compartment, properties = (
            Compartment(self._part(cell, "morphology")),
            self._part(cell, "biophysicalProperties"),
        )
        for pool in properties.iter("species"):
            raise unsupported(
                pool, "it is a pool of ions, such as calcium, whose concentration changes"
            )
        membrane, levels = (
            only_child(properties, "membraneProperties"),
            Element("membraneProperties"),
        )
        for part in children(membrane, _CURRENTS + _LEVELS):
            if not compartment.has(part):
                self.notes.append(
                    f"{named(part)} is on no segment of the cell, so it has no effect."
                )
            elif part.tag in _LEVELS:
                levels.append(part)
            else:
                self._current(part, compartment.area)
        if levels.find("spikeThresh") is None:
            levels.append(Element("spikeThresh", value="0 mV"))
            self.notes.append("The file gives no spikeThresh; 0 mV is assumed.")
        threshold, capacitance, start = (
            quantity(
                only_child(levels, tag), "value", tag if tag == "specificCapacitance" else "voltage"
            )
            for tag in _LEVELS
        )
        self.notes.append(f"The area is {compartment.area:.6g} um2.")
        return capacitance * compartment.area, start, threshold

    def _part(self, cell: Element, tag: str) -> Element:
        if tag not in cell.attrib:
            return only_child(cell, tag)
        return self.files.find(
            cell.attrib[tag], [x for x in self.files.elements if x.tag == tag], tag
        )

    def _current(self, placed: Element, area: float) -> None:
        with within(placed.get("id", placed.tag)):
            if kind(placed) not in _CURRENTS or list(children(placed)):
                raise unsupported(
                    placed, f"the currents that are understood are {', '.join(_CURRENTS)}"
                )
            channel = self.files.find(
                attribute(placed, "ionChannel"), self._channels, "ion channel"
            )
            if kind(placed) == "channelPopulation":
                conductance = quantity(placed, "number") * quantity(
                    channel, "conductance", "conductance"
                )
            else:
                conductance = quantity(placed, "condDensity", "conductanceDensity") * area
            shifted = placed if "vShift" in placed.attrib else channel
            reversal = quantity(placed, "erev", "voltage")
        self._add(channel, conductance, reversal, shifted)

    def _lone(self, channel: Element) -> None:
        reversal = _USUAL_REVERSALS.get(channel.get("species", ""), 0.0)
        self._add(channel, _LONE_COUNT * _unit_conductance(channel), reversal, channel, lone=True)

    def _add(
        self,
        channel: Element,
        conductance: float,
        reversal: float,
        shifted: Element,
        lone: bool = False,
    ) -> None:
        word = identifier(attribute(channel, "id"))
        while f"g_{word}" in self.parameters:  # one channel, placed twice
            word += "_"
        with within(word):
            shift = quantity(shifted, "vShift", "voltage") if "vShift" in shifted.attrib else 0.0
            opening, factor = gating(channel, Kinetics(self.files, shift), self.notes)
            unit = _unit_conductance(channel)
        self.parameters |= {f"g_{word}": float(number(conductance)), f"e_{word}": reversal}
        if not opening:
            self.currents[word] = product(factor, f"g_{word}", f"v - e_{word}")
            return
        implied = max(round(conductance / unit), 1) if conductance else _LONE_COUNT
        with within("--count"):
            count = to_count(self.counts.get(word, implied))
        self.channels[word] = {
            "count": count,
            "conductance": product(factor, f"g_{word}"),
            "reversal": f"e_{word}",
            **opening,
        }
        if lone:
            self.notes.append(
                f"{word} is ready for a clamp. Its count and reversal are placeholders."
            )
        elif not conductance:
            self.notes.append(f"{word} has no conductance, so its count is a placeholder.")
        else:
            self.notes.append(
                f"{word}: {unit * 1e6:.6g} pS a channel implies a count of {implied:d}. "
                "That figure is often a placeholder; "
                f"set the count with --count {word}=N, or channels.{word} in a spec."
            )

    def _temperature(self, given: float | None) -> float:
        stated = {
            quantity(n, "temperature", "temperature")
            for n in self._networks
            if "temperature" in n.attrib
        }
        if given is None and len(stated) > 1:
            raise refuse("", "the networks differ in temperature; choose one with --temperature")
        if given is not None or stated:
            return stated.pop() if given is None else to_number(given)
        measured = (
            x
            for channel in self._channels
            for x in channel.iter()
            if "experimentalTemp" in x.attrib
        )
        assumed = next(
            (quantity(x, "experimentalTemp", "temperature") for x in measured), _USUAL_TEMPERATURE
        )
        self.notes.append(
            f"The rates depend on temperature, which the file does not give; "
            f"{assumed:g} degrees C is assumed. "
            "Import the network file, or set --temperature or parameters.temperature."
        )
        return assumed

    def _note_inputs(self) -> None:
        for part in (
            part
            for network in self._networks
            for part in children(network)
            if part.tag != "population"
        ):
            source = part.get("input") or part.get("component")
            pulse = next(
                (
                    x
                    for x in self.files.elements
                    if x.get("id") == source and x.tag == "pulseGenerator"
                ),
                None,
            )
            self.notes.append(
                f"The network's {named(part)} is no part of the model{_as_stimulus(pulse)}."
            )


def _unit_conductance(channel: Element) -> float:
    given = "conductance" in channel.attrib and quantity(channel, "conductance", "conductance")
    return given or _USUAL_CONDUCTANCE


def _as_stimulus(pulse: Element | None) -> str:
    if pulse is None:
        return ""
    start, width = (number(quantity(pulse, key, "time")) for key in ("delay", "duration"))
    amplitude = number(quantity(pulse, "amplitude", "current"))
    keys = f"kind: pulse, start: {start}, width: {width}, amplitude: {amplitude}"
    return f"; in a spec it is stimulus: {{{keys}}}"
