"""The analyses of the sweep that is drawn."""

from __future__ import annotations

from workers.analyses import Analysis
from workers.drawing.data import Data
from workers.spec.spec import Spec


def analyses_in(data: Data) -> list[Analysis]:
    assert isinstance(data.grid, Spec)
    return data.grid.analyses
