"""The two paths of a sensitivity, and how their noise is paired.

Anderson, Ermentrout and Thomas (2015), section 6. Each path alone is an ordinary trial; pairing
changes only the variance of their difference.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from simcore.assembly.paths import assign, lookup
from simcore.errors import refuse, suggest, within
from simcore.points.point import Point, cached_by_point, digest
from simcore.protocol.settings import Settings

_ALGORITHMS = {"crn": "gillespie", "crp": "rtc", "cfd": "exact"}
_PERTURBABLE = ("parameters", "channels", "stimulus", "clamp", "initial", "model")


@cached_by_point
def sides_of(point: Point) -> tuple[Point, ...]:
    """The point at -step/2 and at +step/2, or nothing if no sensitivity is asked for."""
    wanted = point.settings.sensitivity
    if not wanted:
        return ()
    coupling, centre = coupling_of(point), _centre(point, wanted.parameter)
    settings = {key: lookup(point.settings, key) for key in Settings.model_fields}
    settings |= {
        "sensitivity": None,
        "coupling": None,
        "record": {"spikes": False, "moments": False},
    }
    if point.structure.method.exact and coupling != "independent":
        settings["method"] = {"*": _ALGORITHMS[coupling]} | {
            channel.name: "deterministic"
            for channel, t in zip(point.cell.channels, point.structure.treatments, strict=True)
            if t.method.states == "mean"
        }
    sides = []
    for side, value in enumerate((centre - wanted.step / 2, centre + wanted.step / 2)):
        if wanted.parameter.startswith("channels") and value % 1:
            message = "half of it is added to a channel count, so it must be even"
            raise refuse("sensitivity.step", message, wanted.step)
        with within("sensitivity"):
            path = Point(Settings.of(assign(settings, wanted.parameter, value)), point)
        path.stream = digest([point.stream, coupling, side * (coupling == "independent")])
        if coupling == "cfd":
            path.structure = replace(path.structure, paired=True)
        sides.append(path)
    if sides[0].structure != sides[1].structure:
        message = "changes the model itself; vary one of its parameters, as parameters.<name>"
        raise refuse("sensitivity.parameter", message, wanted.parameter)
    return tuple(sides)


def coupling_of(point: Point) -> str:
    """The coupling asked for if it makes sense, or by default the best for the method."""
    lead, asked = point.structure.method, point.settings.coupling
    if lead.solve:
        message = f"{lead.name} samples nothing; sweep the parameter and take the difference"
        raise refuse("sensitivity", message)
    if lead.exact:
        return asked or "crp"
    discrete = [t.method.name for t in point.structure.treatments if t.method.states == "discrete"]
    if asked in ("crp", "cfd"):
        message = f"pairs the events of exact paths, which {lead.name} does not have"
        advice = "use the method exact" + ("" if discrete else ", or the coupling crn")
        raise refuse("coupling", f"{message}; {advice}", asked)
    if asked == "crn" and discrete:
        message = f"two paths of {discrete[0]} would use a shared stream out of step"
        raise refuse("coupling", f"{message}; use the method exact or langevin", asked)
    return asked or ("independent" if discrete else "crn")


def _centre(point: Point, path: str) -> float:
    known: dict[str, Any] = {f"parameters.{name}": x for name, x in point.parameters.items()}
    known |= {f"channels.{name}": n for name, n in point.counts_by_name.items()}
    if len(set(point.counts)) == 1:
        known["channels"] = point.counts[0]
    value = known.get(path, lookup(point.settings, path))
    if not path.startswith(_PERTURBABLE) or type(value) not in (int, float):
        advice = suggest(path, [*known, "stimulus.amplitude"])
        message = f"must be a model parameter, a stimulus setting or a channel count; {advice}"
        raise refuse("sensitivity.parameter", message, path)
    return float(value)
