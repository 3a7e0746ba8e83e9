"""The one compartment of a cell."""

from __future__ import annotations

import math
from xml.etree.ElementTree import Element

from simcore.errors import refuse, within
from simcore.importers.neuroml.files import only_child
from simcore.importers.neuroml.units import quantity


class Compartment:
    def __init__(self, morphology: Element) -> None:
        segments = morphology.findall("segment")
        if len(segments) != 1:
            message = f"cannot simulate several compartments, and it has {len(segments)} segments"
            raise refuse("morphology", message)
        self.segment = segments[0]
        self.groups = {group.get("id"): group for group in morphology.findall("segmentGroup")}

    @property
    def area(self) -> float:
        """In square micrometres: the side of a frustum or, if its ends coincide, a sphere."""
        with within("segment"):
            ends = [only_child(self.segment, end) for end in ("proximal", "distal")]
            length = math.dist(*([quantity(end, axis) for axis in "xyz"] for end in ends))
            a, b = (quantity(end, "diameter") / 2 for end in ends)
        if not length and a != b:
            raise refuse("segment", "its ends coincide, but their diameters differ")
        return math.pi * (a + b) * math.hypot(a - b, length) if length else 4 * math.pi * a * a

    def has(self, element: Element) -> bool:
        """Whether a membrane property applies to it."""
        if "segment" in element.attrib:
            return element.get("segment") == self.segment.get("id")
        return self._in_group(element.get("segmentGroup", "all"), frozenset())

    def _in_group(self, name: str, seen: frozenset[str]) -> bool:
        if name not in self.groups and name != "all":
            raise refuse("segmentGroup", "the morphology has no such group", name)
        if name == "all" or name in seen:
            return name == "all"
        return any(
            self._in_group(part.get("segmentGroup", ""), seen | {name})
            if part.tag == "include"
            else part.tag in ("path", "subTree") or part.get("segment") == self.segment.get("id")
            for part in self.groups[name]
        )
