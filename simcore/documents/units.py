"""Numbers written with a unit, such as `-65 mV`, and their conversion."""

from __future__ import annotations

import re
from decimal import Decimal
from typing import NamedTuple

_QUANTITY = re.compile(r"([-+]?(?:\.[0-9]+|[0-9]+\.?[0-9]*)(?:e[-+]?[0-9]{1,3})?)\s*(.*)", re.I)
_SPELLINGS = str.maketrans({"\u00b5": "u", "\u03bc": "u", "\u00b2": "2", "^": None, " ": None})
_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "": 0, "k": 3}


def _prefixed(base: str, prefixes: str, exponent: int = 0) -> dict[str, Decimal]:
    return {f"{x}{base}": Decimal(1).scaleb(_PREFIXES[x] + exponent) for x in (*prefixes, "")}


# The size of each unit, in the SI unit of its dimension.
_DIMENSIONS: dict[str, dict[str, Decimal]] = {
    "time": _prefixed("s", "num") | {"min": Decimal(60)},
    "voltage": _prefixed("V", "um"),
    "frequency": _prefixed("Hz", "k")
    | {x + y: Decimal(n) for x in ("/", "1/") for y, n in (("s", 1), ("ms", 1000))},
    "current": _prefixed("A", "fpnum"),
    "current density": _prefixed("A/cm2", "num", 4)
    | _prefixed("A/um2", "fpn", 12)
    | _prefixed("A/m2", "m"),
    "length": {
        x: Decimal(1).scaleb(n) for x, n in (("nm", -9), ("um", -6), ("mm", -3), ("cm", -2))
    },
    "resistivity": {"ohmcm": Decimal("0.01"), "kohmcm": Decimal(10), "ohmm": Decimal(1)},
    "conductivity": {"S/m": Decimal(1), "S/cm": Decimal(100), "mS/cm": Decimal("0.1")},
    "area": {"um2": Decimal("1e-12"), "mm2": Decimal("1e-6"), "cm2": Decimal("1e-4")},
    "temperature": dict.fromkeys(("degC", "\u00b0C", "C"), Decimal(1)),
}
_UNITS = {unit: (name, size) for name, units in _DIMENSIONS.items() for unit, size in units.items()}
# Case matters for these two, since mS is a conductance and mM a concentration.
_ANY_CASE = {x.lower(): x for x, (name, _) in _UNITS.items() if name not in ("time", "length")}


class Quantity(NamedTuple):
    number: Decimal
    unit: str
    """Empty for a bare number."""


def quantity(text: str) -> Quantity | None:
    """None if the text does not begin with a number."""
    found = _QUANTITY.fullmatch(text.strip().replace("\u2212", "-").replace("_", ""))
    return found and Quantity(Decimal(found[1]), found[2])


def known(unit: str) -> str | None:
    """Its usual spelling."""
    unit = unit.translate(_SPELLINGS)
    return unit if unit in _UNITS else _ANY_CASE.get(unit.lower())


def dimension(unit: str) -> str | None:
    return _UNITS[name][0] if (name := known(unit)) else None


def factor(unit: str, into: str, area: float | None = None) -> Decimal | None:
    """None if there is none. With an `area` in um2, a current and a density give each other."""
    source, target = known(unit), known(into)
    if not source or not target:
        return None
    (ours, size), (theirs, other) = _UNITS[source], _UNITS[target]
    if area and {ours, theirs} == {"current", "current density"}:
        square_metres = Decimal(repr(area)) * Decimal("1e-12")
        return size / other * square_metres ** (-1 if ours == "current" else 1)
    return size / other if ours == theirs else None


def alternatives(unit: str) -> str:
    return ", ".join(x for x in _DIMENSIONS[dimension(unit) or ""] if not x.startswith("/"))
