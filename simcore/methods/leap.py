"""Whole channels that move in one leap a step, by chances that hold at any dt.

The counts never go negative, the steady state of a product of gates is exact, and the cost levels
off with the count. The step is always staggered, so the error is of order dt squared.
"""

from __future__ import annotations

from simcore.kernels.moves import WholeMoves
from simcore.methods._types import SteppedMethod


class Leap(SteppedMethod):
    name = "leap"
    summary = "whole channels at any count and any dt, to second order"
    gating = staggered_gating = WholeMoves
    always_staggered = True
    order = 2
    step_ns = 5


METHOD = Leap()
