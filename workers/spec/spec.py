"""A sweep spec: one point's settings, and the axes along which they vary."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from simcore.assembly.paths import assign
from simcore.assembly.resolve import resolve
from simcore.assembly.sensitivity import sides_of
from simcore.assembly.settings import FullSettings
from simcore.documents.fields import Section, Text, by_kind, to_seed
from simcore.errors import SettingError, refuse, shown, suggest, within
from simcore.models.schema import Model
from simcore.observables import LoggedObservable, observables_of
from simcore.points.point import Point
from workers.analyses import Analysis, analyses
from workers.grid.axes import LEFT_AS_IS, Axis, Range, Sample, grid_axis, listed_axis, sampled_axis
from workers.grid.limits import Limits
from workers.searches.precision import Precision


def _analysis(value: Any) -> Any:
    return by_kind({"kind": value} if isinstance(value, str) else value, analyses(), "analysis")


def _as_written(value: Any) -> Any:
    """Only lends the JSON Schema a type; `grid_axis` does the checking."""
    return value


class Outline(Section):
    """The keys of a spec that are not settings of a point."""

    name: Text | None = None
    description: str | None = Field(None, max_length=2000)
    sweep: dict[str, Annotated[Any, BeforeValidator(_as_written, list[Any] | Range)]] = Field(
        {}, max_length=64
    )
    """Axes by dotted path. The points are their product."""
    points: list[dict[str, Any]] | None = Field(None, min_length=1)
    """One more axis: settings by dotted path, for each point."""
    sample: Sample | None = None
    analyses: list[Annotated[SerializeAsAny[Analysis], BeforeValidator(_analysis)]] = []
    extends: Text | None = None
    """The id of a sweep whose trials to reuse."""


class PointSettings(FullSettings):  # type: ignore[valid-type,misc]
    precision: Precision | None = None

    also_known = tuple(Outline.model_fields)

    @model_validator(mode="before")
    @classmethod
    def _trials_or_precision(cls, data: Any) -> Any:
        if not isinstance(data, dict) or data.get("precision") is None:
            return data
        if data.get("trials") is not None:
            raise refuse("precision", "takes the place of trials; remove one of the two")
        with within("precision"):
            return data | {"trials": Precision.of(data["precision"]).next_total(0)}


class Spec:
    """Raises `SettingError`. Points are checked as they are asked for."""

    def __init__(self, document: Any, limits: Limits | None = None) -> None:
        if not isinstance(document, dict):
            raise refuse("", "a spec is a mapping of settings, such as `model: ranvier`", document)
        self.document, self.limits = document, limits
        self.base = {k: x for k, x in document.items() if k not in Outline.model_fields}
        self.outline = Outline.of({k: x for k, x in document.items() if k not in self.base})
        self.axes = list(self._axes())
        self.paths = [path for axis in self.axes for path in axis.paths]
        self.size = math.prod(axis.size for axis in self.axes)
        if limits:
            limits.check("max_points", self.size, "points", "sweep")
        self._check_paths()
        if isinstance(self.base.get("model"), dict) and not self.sweeps("model"):
            with within("model"):
                self.base["model"] = Model.of(self.base["model"])
        self._checked: Model | None = None
        kinds = [analysis.kind for analysis in self.outline.analyses]
        for i, analysis in enumerate(self.outline.analyses):
            with within("analyses", i):
                if analysis.kind in kinds[:i]:
                    raise refuse("kind", "is given twice, and names a table; keep one", kinds[i])

    def sweeps(self, key: str) -> bool:
        return any(path.split(".")[0] == key for path in self.paths)

    def place(self, index: int) -> list[int]:
        """Where a point stands on each axis. The last axis varies fastest."""
        place = []
        for axis in reversed(self.axes):
            index, step = divmod(index, axis.size)
            place.append(step)
        return place[::-1]

    def swept(self, index: int) -> dict[str, Any]:
        return {
            path: value
            for axis, step in zip(self.axes, self.place(index), strict=True)
            for path, value in zip(axis.paths, axis.values(step), strict=True)
            if value is not LEFT_AS_IS
        }

    def written(self, index: int) -> dict[str, Any]:
        """One point's settings, before they are checked."""
        settings = self.base
        for path, value in sorted(self.swept(index).items(), key=lambda item: item[0].count(".")):
            settings = assign(settings, path, value)
        for analysis in self.outline.analyses:
            settings = analysis.recording(settings)
        return settings

    settings = PointSettings.of

    def point(self, index: int, histogram_range: list[float] | None = None) -> Point:
        try:
            written = self.written(index)
            if histogram_range:
                written = assign(written, "record.histogram.range", histogram_range)
            return self._point(self.settings(written))
        except SettingError as error:
            swept = ", ".join(f"{path} = {shown(x)}" for path, x in self.swept(index).items())
            at = f" [at {swept}]" if index else ""
            raise SettingError(
                *(replace(f, message=f.message + at) for f in error.faults)
            ) from None

    def _point(self, settings: PointSettings) -> Point:
        model = settings.model
        if self.limits and isinstance(model, Model) and model is not self._checked:
            self.limits.check_model(model)
            self._checked = model
        point = resolve(settings)
        sides_of(point)
        if settings.precision:
            settings.precision.check(point)
        for i, analysis in enumerate(self.outline.analyses):
            with within("analyses", i):
                analysis.check_point(point)
        if self.limits and any(x.keeps_samples for x in observables_of(point, LoggedObservable)):
            self.limits.check("max_samples", point.samples, "samples a trial", "record.every")
        return point

    def _axes(self) -> Iterator[Axis]:
        for key, written in self.outline.sweep.items():
            with within("sweep", key):
                yield grid_axis(key, written)
        if self.outline.points:
            with within("points"):
                yield listed_axis(self.outline.points)
        if self.outline.sample:
            with within("seed"):
                seed = to_seed(self.base.get("seed") or 0)
            with within("sample"):
                yield sampled_axis(self.outline.sample, seed)

    def _check_paths(self) -> None:
        seen = set()
        for path in self.paths:
            if path in seen:
                raise refuse(f"sweep.{path}", "is swept twice; keep one axis for it")
            seen.add(path)
            if (key := path.split(".")[0]) not in PointSettings.model_fields:
                message = f"unknown setting; {suggest(key, PointSettings.model_fields)}"
                raise refuse(f"sweep.{path}", message)
            if (rival := self._overriding(path)) is not None:
                raise refuse(f"sweep.{path}", f"has no effect, since {rival} is set; sweep that")

    def _overriding(self, path: str) -> str | None:
        """The setting, if one is given, that takes the place of this part of the model."""
        found = re.fullmatch(r"model\.(?:(parameters)\.(\w+)|(channels)\.(\w+)\.count)", path)
        if not found:
            return None
        section, name = filter(None, found.groups())
        given = self.base.get(section)
        named = not {name, "*"}.isdisjoint(given) if isinstance(given, dict) else given is not None
        return (
            f"{section}.{name}"
            if named or {section, f"{section}.{name}"} & set(self.paths)
            else None
        )


def precision_of(point: Point) -> Precision | None:
    return getattr(point.settings, "precision", None)
