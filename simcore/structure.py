"""What a kernel is specialised to. Points that differ only in numbers share one structure."""

from __future__ import annotations

from dataclasses import dataclass

from simcore.cell import Cell, Population
from simcore.methods import Method


@dataclass(frozen=True)
class Treatment:
    """How one channel type is simulated."""

    method: Method
    populations: tuple[Population, ...]
    steady_noise: bool = False
    bound: bool = False
    round: bool = False


@dataclass(frozen=True)
class Structure:
    cell: Cell
    treatments: tuple[Treatment, ...]
    """One for each of the cell's channel types."""
    method: Method
    """The method that sets the family: stepped, event-driven or solved."""
    exponential: bool
    clamped: bool
    ramps: bool
    sines: int
    poissons: int
    dwell_times: bool
    paired: bool = False
    """Neighbouring lanes hold the two paths of a split coupling."""

    @property
    def spikes(self) -> bool:
        return bool(self.cell.spike) and not self.clamped
