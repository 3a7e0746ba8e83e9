"""A variable that its file sets back to a limit whenever it passes that."""

from __future__ import annotations


def held_within(rate: str, variable: str, low: str | None = None, high: str | None = None) -> str:
    """The rate, made 0 where it would lead beyond a limit."""
    if low is not None:
        rate = f"max({rate}, where({variable} > {low}, -1e+50, 0))"
    return rate if high is None else f"min({rate}, where({variable} < {high}, 1e+50, 0))"


def started_within(
    first: float | str, low: str | None = None, high: str | None = None
) -> float | str:
    """A start beyond a limit is set back in the very first step."""
    for tighter, limit in ((max, low), (min, high)):
        if limit is None:
            continue
        try:
            first = first if tighter(float(first), float(limit)) == float(first) else float(limit)
        except ValueError:  # a formula
            first = f"{tighter.__name__}({first}, {limit})"
    return first
