"""A search runs a point in rounds: it is asked what to run next, and told what came of it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from simcore.documents.fields import Section
from simcore.flags import Flag
from simcore.points.point import Point
from simcore.statistics.summary import Summary


class Request(NamedTuple):
    trials: int
    """How many it wants in all. Those that have been run already count."""
    changes: Mapping[str, Any] = {}
    """Settings by dotted path. With any, it is for a candidate and not for the point itself."""


class Finding(NamedTuple):
    row: dict[str, Any]
    """For the point's row of `points`."""
    flags: Sequence[Flag] = ()


class Searcher:
    """One point's search. It is made anew for each round, and told all that has been run so far.

    So it keeps nothing of its own, and survives a kill. What it asks must follow from what it is
    told alone.
    """

    def tell(self, changes: Mapping[str, Any], summary: Summary) -> None:
        """Once for each set of changes that it has asked for, with all of the trials of that."""
        raise NotImplementedError

    def ask(self) -> Sequence[Request]:
        """Nothing, once it has finished."""
        raise NotImplementedError

    def finding(self) -> Finding:
        raise NotImplementedError


class Search(Section):
    """A setting of a point that takes the place of `trials`. Its fields are its options."""

    key: ClassVar[str]
    columns: ClassVar[dict[str, type]]
    """Those of its finding: `float`, `int` or `bool` for each."""

    @property
    def first_trials(self) -> int:
        """What the point has as its `trials`."""
        raise NotImplementedError

    @property
    def most_trials(self) -> int:
        """Over all rounds and candidates, for the estimate and the limits."""
        raise NotImplementedError

    def check(self, point: Point) -> None:
        """Raise `SettingError` for a point that it cannot search."""

    def begin(self, point: Point) -> Searcher:
        raise NotImplementedError
