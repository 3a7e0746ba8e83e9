"""A check for each assumption behind a point's numbers. Each yields a flag where it fails."""

from __future__ import annotations

from simcore.checks import failures, halving, protocol, steps
from simcore.checks.slopes import few_pairs
from simcore.flags import Flag
from simcore.methods import methods_in
from simcore.points.point import Point
from simcore.statistics.measures import measures_of
from simcore.statistics.outcome import Outcome

_OF_OUTCOMES = (*steps.CHECKS, *halving.CHECKS, *protocol.OF_OUTCOMES)


def flags_of(point: Point, outcome: Outcome | None) -> list[Flag]:
    """`outcome` is None for a point that was solved."""
    flags = [flag for check in protocol.OF_SETTINGS for flag in check(point)]
    if outcome:
        flags += failures.failed_trials(point, outcome)
    if outcome and outcome.sound:
        checks = (*(method.flags for method in methods_in(point.structure)), *_OF_OUTCOMES)
        flags += [flag for check in checks for flag in check(point, outcome)]
    return list(dict.fromkeys(flags))


def flags_of_slopes(point: Point, outcome: Outcome) -> list[Flag]:
    """Those of a point's rows in the `sensitivity` table, beyond its own."""
    measures = measures_of(point) if outcome.sound else ()
    return [flag for measure in measures for flag in few_pairs(point, outcome, measure)]
