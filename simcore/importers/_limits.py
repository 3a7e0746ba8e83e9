"""A variable that its file sets back to a limit whenever it passes that."""

from __future__ import annotations


def held_within(rate: str, variable: str, low: str | None = None, high: str | None = None) -> str:
    """The rate, made 0 where it would lead beyond a limit."""
    if low is not None:
        rate = f"max({rate}, where({variable} > {low}, -1e+50, 0))"
    return rate if high is None else f"min({rate}, where({variable} < {high}, 1e+50, 0))"
