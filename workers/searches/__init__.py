"""The searches. Each module here declares its own in `SEARCH`."""

from __future__ import annotations

import json
from collections.abc import Mapping
from functools import cache

from simcore.documents.registry import declared
from simcore.points.point import Point
from simcore.protocol.settings import Settings
from simcore.statistics.summary import Summary
from workers.searches._base import Finding, Request, Search, Searcher

__all__ = [
    "Finding",
    "Request",
    "Search",
    "Searcher",
    "search_at",
    "searcher_of",
    "searches",
    "searches_in",
]


@cache
def searches() -> dict[str, type[Search]]:
    return {search.key: search for search in declared(__name__, "SEARCH")}


def searches_in(settings: Settings) -> list[Search]:
    return [search for key in searches() if (search := getattr(settings, key, None))]


def search_at(point: Point) -> Search | None:
    """A point that is solved needs none."""
    return next(iter(searches_in(point.settings)), None) if point.sampled else None


def searcher_of(point: Point, known: Mapping[str, Summary]) -> Searcher:
    """Told what is `known`, by the changes as text."""
    search = search_at(point)
    assert search
    searcher = search.begin(point)
    for changes, summary in known.items():
        searcher.tell(json.loads(changes or "{}"), summary)
    return searcher
