"""What an importer is given, and what it gives."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from simcore import documents
from simcore.documents.fields import to_count
from simcore.errors import SettingError, refuse, suggest, within

USUAL_TEMPERATURE, USUAL_COUNT = 6.3, 1000
USUAL_CALCIUM = 5e-5, 2.0  # mM, inside and outside, as in NEURON


class Options(NamedTuple):
    id: str | None = None
    temperature: float | None = None
    """In degrees C."""
    counts: Mapping[str, Any] = {}

    def apply_counts(self, channels: dict[str, Any]) -> None:
        """On a cable, such a count is that of each compartment."""
        for word, count in self.counts.items():
            if word not in channels:
                raise refuse("--count", f"no such channel; {suggest(word, channels)}", word)
            with within("--count"):
                channels[word]["count"] = to_count(count)
            channels[word].pop("density", None)


@dataclass
class Imported:
    model: dict[str, Any]
    sources: list[Path]
    """Every file that was read."""
    notes: list[str]
    """What was assumed or left to the spec."""
    settings: dict[str, Any] = field(default_factory=dict)
    """The rest of a spec that runs it."""
    spec_notes: list[str] = field(default_factory=list)
    """What that leaves out."""
    warnings: list[str] = field(default_factory=list)
    """Assumptions that may well be wrong."""
    fault: SettingError | None = None
    """Why it will not run as it is."""

    @property
    def spec(self) -> dict[str, Any]:
        return {"name": self.model["name"], **self.settings, "model": self.model}

    @property
    def text(self) -> str:
        return self._comments([]) + documents.dump(self.model)

    @property
    def spec_text(self) -> str:
        return self._comments(self.spec_notes) + documents.dump(self.spec)

    def assume_temperature(self, celsius: float, advice: str = "") -> None:
        self.model["parameters"]["temperature"] = celsius
        self.model.setdefault("assumed", {})["temperature"] = celsius
        self.warnings.append(
            "The model depends on temperature, which the file does not give; "
            f"{celsius:g} degrees C is assumed, so its rates may be many times off. {advice}"
            "Set --temperature or parameters.temperature; until then, results are flagged."
        )

    def _comments(self, more: Iterable[str]) -> str:
        faults = [f"THIS DOES NOT RUN YET. {x}" for x in (self.fault.faults if self.fault else ())]
        lines = (*faults, *(f"WARNING: {x}" for x in self.warnings), *self.notes, *more)
        return "".join(
            textwrap.fill(printable(x), 100, initial_indent="# ", subsequent_indent="#   ") + "\n"
            for x in lines
        )


class Importer:
    format: ClassVar[str]

    def reads(self, path: Path) -> bool:
        """Whether this seems to be of its format."""
        raise NotImplementedError

    def read(self, paths: Sequence[Path], options: Options) -> Imported:
        """Raises `SettingError`, by name, for whatever it would not read rightly."""
        raise NotImplementedError


def printable(text: str) -> str:
    return "".join(filter(str.isprintable, text))


def identifier(text: str) -> str:
    word = re.sub(r"[^A-Za-z0-9_]", "_", text)[:56]
    return word if re.match("[A-Za-z_]", word) else f"_{word}"


def quiet_run(duration: float, dt: float = 0.01) -> dict[str, Any]:
    steps = {"method": "deterministic", "integrator": "staggered", "dt": dt}
    return steps | {"duration": duration, "record": {"traces": 1}}


def clamp_family(model: Mapping[str, Any]) -> dict[str, Any]:
    """Steps from -80 mV, with each current recorded."""
    currents = [f"current.{x}" for key in ("channels", "currents") for x in model.get(key, ())]
    settings = quiet_run(100) | {"clamp": {"holding": -80}}
    settings["record"] |= {"variables": currents[:64]}
    return settings | {"sweep": {"clamp.voltage": [-100, -60, -40, -20, 0, 20, 40]}}
