"""Reasons to doubt a number. Each has a stable code for tables, and advice for people."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

# A point's flag doubts its paths, and so all that is computed from them, unless it is listed here.
OF_RESPONSES = ("unevoked_spikes", "passive_spikes", "start_fires", "starts_unarmed")
"""These doubt that the spikes are a response to the stimulus."""
OF_ESTIMATES = ("short_trials", "few_pairs")
"""These doubt only some of the point's own statistics."""


class Flag(NamedTuple):
    code: str
    message: str
    """What is wrong and what to do. Points share it, so it holds no figure of one."""
    detail: str = ""
    """Such figures."""

    def __str__(self) -> str:
        return f"{self.code}: {self.message}" + f" ({self.detail})" * bool(self.detail)


def doubts_paths(code: str) -> bool:
    return code not in OF_RESPONSES + OF_ESTIMATES


def column_of(codes: Iterable[str]) -> str:
    """The `flags` column: each code once, in alphabetical order, with spaces between."""
    return " ".join(sorted(set(codes)))
