"""Reasons to doubt a number. Each has a stable code for tables, and advice for people."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

# Doubts about the simulated paths, and so about everything that is computed from them.
OF_PATHS = (
    *("failed_trials", "unsolved", "large_dt", "unresolved_input", "few_channels", "bound_bias"),
    *("steady_noise", "shielded_noise", "frozen_rates", "coarse_grid", "large_jumps"),
    *("volts", "late_stimulus"),
)
# Doubts that the spikes are a response to the stimulus.
OF_RESPONSES = ("unevoked_spikes", "passive_spikes", "start_fires", "starts_unarmed")
# Doubts about one table's own estimates.
OF_ESTIMATES = (
    *("short_trials", "precision_not_reached", "not_estimable", "probit_misfit", "shared_noise"),
    *("few_pairs", "few_spikes", "few_dwells", "no_tail", "weak_fit", "no_parabola"),
    *("few_bins", "outside_range", "unsure_floor"),
)
CODES = (*OF_PATHS, *OF_RESPONSES, *OF_ESTIMATES)


class Flag(NamedTuple):
    code: str
    message: str
    """What is wrong and what to do. Points share it, so it holds no figure of one."""
    detail: str = ""
    """Such figures."""

    def __str__(self) -> str:
        return f"{self.code}: {self.message}" + f" ({self.detail})" * bool(self.detail)


def column_of(codes: Iterable[str]) -> str:
    """The `flags` column: each code once, in alphabetical order, with spaces between."""
    return " ".join(sorted(set(codes)))
