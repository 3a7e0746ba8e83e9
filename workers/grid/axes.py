"""The axes of a sweep: lists, ranges, explicit points and samples."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from simcore.documents.fields import AnyCase, Natural, Section, to_time
from simcore.errors import refuse, within
from simcore.protocol.stimuli import stimuli

_COUNTS = "|".join(
    name
    for kind in stimuli().values()
    for name, field in kind.model_json_schema(mode="serialization")["properties"].items()
    if any(each.get("type") == "integer" for each in field.get("anyOf", [field]))
)
_WHOLE = re.compile(rf"channels(\..*)?|trials|seed|(stimulus|inputs\.\w+)(\.\d+)?\.({_COUNTS})")
_PATH = re.compile(r"[^.,]+(\.[^.,]+){0,15}")

LEFT_AS_IS: Any = ...
"""In an explicit point, a setting that it does not name."""

Quantity = Annotated[float, BeforeValidator(to_time, float | str)]


@dataclass(frozen=True)
class Axis:
    paths: tuple[str, ...]
    size: int
    values: Callable[[int], tuple[Any, ...]]
    """Worked out on demand, so that a grid can be measured without being expanded."""
    joint: bool = True
    """Whether its settings move together, or are merely listed together."""


class Extent(Section):
    start: Quantity
    stop: Quantity
    scale: Annotated[Literal["linear", "log"], AnyCase] = "linear"

    @model_validator(mode="after")
    def _positive_for_log(self) -> Self:
        if self.scale == "log" and min(self.start, self.stop) <= 0:
            raise refuse("scale", "a log scale needs start and stop above zero")
        return self

    def at(self, share: Decimal) -> float:
        if self.scale == "log" and 0 < share < 1:
            return float(f"{self.start * (self.stop / self.start) ** float(share):.12g}")
        return float(_exact(self.start) + (_exact(self.stop) - _exact(self.start)) * share)


class Range(Extent):
    """Both ends are included."""

    num: Natural | None = None
    step: Quantity | None = None

    @model_validator(mode="after")
    def _num_or_step(self) -> Self:
        if (self.num is None) == (self.step is None):
            raise refuse("", "a range has start, stop and one of num and step")
        if self.step is not None and self.scale == "log":
            raise refuse("step", "a log range takes num instead")
        if self.step == 0 or (self.step or 0) * (self.stop - self.start) < 0:
            raise refuse("step", "must lead from start to stop", self.step)
        if self.num == 1 and self.start != self.stop:
            raise refuse("num", "must be at least 2 to include both ends", 1)
        return self

    @property
    def size(self) -> int:
        extent = _exact(self.stop) - _exact(self.start)
        return self.num or math.floor(extent / _exact(self.step or 1) + Decimal("1e-9")) + 1

    def value(self, i: int) -> float:
        if self.step:
            return float(_exact(self.start) + _exact(self.step) * i)
        return self.at(Decimal(i) / max(self.size - 1, 1))


def _from_pair(data: Any) -> Any:
    pair = isinstance(data, list) and len(data) == 2
    return {"start": data[0], "stop": data[1]} if pair else data


class Sample(Section):
    """Points spread over ranges. More of them, at the same seed, begin with the same ones."""

    method: Annotated[Literal["sobol", "random"], AnyCase] = "sobol"
    points: Natural
    ranges: dict[str, Annotated[Extent, BeforeValidator(_from_pair, Extent | list[float])]] = Field(
        min_length=1, max_length=64
    )


def grid_axis(key: str, written: Any) -> Axis:
    paths = tuple(_path(part) for part in key.split(","))
    if isinstance(written, dict):
        steps = Range.of(written)
        # A unit is passed on, so that a setting that is no time refuses it.
        timed = any(re.search(r"(s|min)\s*$", str(x)) for x in written.values())

        def stepped(i: int) -> tuple[Any, ...]:
            x = steps.value(i)
            if timed:
                return (f"{x!r} ms",) * len(paths)
            return tuple(_rounded(path, x) if steps.scale == "log" else x for path in paths)

        return Axis(paths, steps.size, stepped)
    if not isinstance(written, list) or not written:
        advice = "give a list of values, or a range {start, stop, num}"
        raise refuse("", f"an axis needs at least one value; {advice}", written)
    if len(paths) == 1:
        return Axis(paths, len(written), lambda i: (written[i],))
    for i, row in enumerate(written):
        if not isinstance(row, list) or len(row) != len(paths):
            raise refuse(str(i), f"must be a list of {len(paths)} values, one a setting", row)
    return Axis(paths, len(written), lambda i: tuple(written[i]))


def listed_axis(points: list[dict[str, Any]]) -> Axis:
    keys = list(dict.fromkeys(key for point in points for key in point))
    return Axis(
        tuple(map(_path, keys)),
        len(points),
        lambda i: tuple(points[i].get(key, LEFT_AS_IS) for key in keys),
        joint=False,
    )


def sampled_axis(sample: Sample, seed: int) -> Axis:
    with within("ranges"):
        ranges = {_path(key): extent for key, extent in sorted(sample.ranges.items())}

    @cache
    def shares() -> Any:
        if sample.method == "random":
            return np.random.default_rng(seed).random((sample.points, len(ranges)))
        from scipy.stats import qmc  # slow to import

        with warnings.catch_warnings(action="ignore"):  # any number of points will do
            return qmc.Sobol(len(ranges), rng=seed).random(sample.points)

    def values(i: int) -> tuple[Any, ...]:
        pairs = zip(ranges.items(), shares()[i].tolist(), strict=True)
        return tuple(_rounded(path, extent.at(Decimal(share))) for (path, extent), share in pairs)

    return Axis(tuple(ranges), sample.points, values, joint=False)


def _path(text: str) -> str:
    if not _PATH.fullmatch(text.strip()):
        raise refuse("", "must be a dotted path to a setting, such as channels.na", text)
    return text.strip()


def _rounded(path: str, x: float) -> float:
    return round(x) if _WHOLE.fullmatch(path) else x


def _exact(x: float) -> Decimal:
    """The number as it was written: 0.1 + 2 * 0.1 is then 0.3."""
    return Decimal(repr(x))
