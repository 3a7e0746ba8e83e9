"""No sampling: the law itself, from the master or the Fokker-Planck equation.

Under a clamp it gives exact moments over time, for any channel count. Otherwise it gives the
stationary law, which `duration` and `burn_in` have no part in, and only for few channels.
"""

from __future__ import annotations

from simcore.errors import refuse
from simcore.methods._types import SolvedMethod
from simcore.models.scope import TIME
from simcore.points.point import Point
from simcore.points.voltage_range import balance_range
from simcore.solvers.lattice import lattice_size
from simcore.solvers.solution import Solution

MOST_SITES = 700


class Density(SolvedMethod):
    name = "density"
    summary = "no sampling: the master or Fokker-Planck equation"

    def solve(self, point: Point) -> Solution:
        from simcore.solvers import clamped, stationary  # scipy is slow to import

        return (clamped if point.settings.clamp else stationary).solve(point)

    def check(self, point: Point) -> None:
        if point.cell.variables:
            raise refuse("method", "density cannot follow a model's variables; use exact")
        if TIME in point.cell.reads or point.cell.gating_names:
            raise refuse(
                "method", "density cannot follow formulas of t or of the counts; use exact"
            )
        if len(point.drive.signals) > 1 or (point.settings.clamp and point.drive.parts):
            advice = "use exact, or give a constant one as the model's resting value"
            raise refuse("method", f"density cannot follow an input; {advice}")
        if point.settings.clamp:
            return
        if point.cell.acts_on_spikes and (point.cell.spike_when or point.cell.dead_time):
            raise refuse("method", "density cannot follow spike.when or spike.dead_time; use exact")
        if not point.drive.steady:
            message = "density finds a stationary law, so this must be constant or poisson"
            raise refuse("stimulus", message)
        if (sites := lattice_size(point)) > MOST_SITES:
            size = (
                f"{sites:,}" if sites < 10**15 else f"about 10^{int(sites.bit_length() * 0.30103)}"
            )
            message = (
                f"give {size} states, and density takes {MOST_SITES}; use fewer channels, or exact"
            )
            raise refuse("channels", f"the state space is too large: these counts {message}")
        if not balance_range(point):
            raise refuse("method", "density needs a voltage that stays bounded; add a leak current")

    def seconds(self, point: Point) -> float:
        if point.settings.clamp:
            return 0.2
        dimensions = sum(len(start.shares) - 1 for channel in point.starts for start in channel)
        return 0.02 + lattice_size(point) * (0.025 if dimensions > 1 else 0.01)


METHOD = Density()
