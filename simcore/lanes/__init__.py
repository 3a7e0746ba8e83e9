"""SIMD kernels written as ordinary Python: trace once, and let numba compile what was traced.

Every value holds one number for each of several trials that run side by side. No operation mixes
lanes unless asked to, and the compiler may not reorder or fuse arithmetic, so a trial's numbers do
not depend on its lane, its neighbours or the number of lanes.
"""

from simcore.lanes.functions import exp, log, sine_of_turns
from simcore.lanes.program import Program
from simcore.lanes.values import Real, Row, Value, maximum, minimum, sqrt, total, where

__all__ = [
    "Program",
    "Real",
    "Row",
    "Value",
    "exp",
    "log",
    "maximum",
    "minimum",
    "sine_of_turns",
    "sqrt",
    "total",
    "where",
]
