"""Running points in this process."""

from __future__ import annotations

from typing import Any

from simcore.kernels.build import program_of
from simcore.lanes.listing import listing
from simcore.point import Point
from simcore.results import Result, Solution, Span
from simcore.simulation import Simulation


def simulate(**settings: Any) -> Result | Solution:
    """Run one point. The settings are those of a spec, and so are the numbers that come out."""
    point = Point.of(**settings)
    simulation = Simulation([Span(point, 0, point.settings.trials)])
    simulation.advance()
    return simulation.results()[0]


def kernel_source(**settings: Any) -> str:
    """The kernel that would run these settings, as text."""
    return listing(program_of(Point.of(**settings).structure))
