"""A whole spec: a grid of points, with what is searched for at each and the analyses of all."""

from __future__ import annotations

from functools import lru_cache
from typing import Annotated, Any

from pydantic import BeforeValidator, SerializeAsAny, create_model

from simcore.assembly.settings import FullSettings
from simcore.documents.fields import Section, by_kind
from simcore.errors import refuse, within
from simcore.points.point import Point
from simcore.protocol.settings import Settings
from workers.analyses import Analysis, analyses
from workers.grid.grid import Grid, GridOutline
from workers.grid.limits import Limits
from workers.searches import searches, searches_in
from workers.storage import waveforms
from workers.storage.folder import SweepFolder
from workers.storage.store import Store


def _analysis(value: Any) -> Any:
    return by_kind({"kind": value} if isinstance(value, str) else value, analyses(), "analysis")


class Outline(GridOutline):
    """The keys of a spec that are not settings of a point."""

    analyses: list[Annotated[SerializeAsAny[Analysis], BeforeValidator(_analysis)]] = []


class _BesideTheOutline(Section):
    also_known = tuple(Outline.model_fields)


_SEARCHES: dict[str, Any] = {key: (search | None, None) for key, search in searches().items()}
PointSettings: Any = create_model(
    "PointSettings", __base__=(FullSettings, _BesideTheOutline), **_SEARCHES
)


class Spec(Grid):
    outline_type, settings_type = Outline, PointSettings
    outline: Outline

    def __init__(
        self,
        document: Any,
        limits: Limits | None = None,
        *,
        keep: int = 0,
        store: Store | None = None,
    ) -> None:
        """Any long waveforms that it names are read from `store`."""
        self._waveforms = waveforms.load(store, document) if store else []
        super().__init__(document, limits, keep=keep)
        self.analyses = self.outline.analyses
        kinds = [analysis.kind for analysis in self.analyses]
        for i, kind in enumerate(kinds):
            if kind in kinds[:i]:
                message = "is given twice, and names a table; keep one"
                raise refuse(f"analyses.{i}.kind", message, kind)

    @property
    def analysed(self) -> set[str]:
        """The names of the observables that its analyses read."""
        return {name for each in self.analyses for name in each.recording({}).get("record", ())}

    def written(self, index: int) -> dict[str, Any]:
        settings = super().written(index)
        for analysis in self.analyses:
            settings = analysis.recording(settings)
        return settings

    def settings(self, index: int) -> Settings:
        settings = super().settings(index)
        if not (given := searches_in(settings)):
            return settings
        rivals = [search.key for search in given[1:]] + ["trials"] * (
            "trials" in settings.model_fields_set
        )
        if rivals:
            raise refuse(given[0].key, f"takes the place of {rivals[0]}; remove one of the two")
        return settings.model_copy(update={"trials": given[0].first_trials})

    def check(self, point: Point) -> None:
        super().check(point)
        for search in searches_in(point.settings):
            search.check(point)
        for i, analysis in enumerate(self.analyses):
            with within("analyses", i):
                analysis.check_point(point)


@lru_cache(maxsize=8)
def spec_in(folder: SweepFolder) -> Spec:
    """A process reads it once, and the tasks that it runs share its points."""
    return Spec(folder.store.read_json(folder.spec_path), keep=256, store=folder.store)
