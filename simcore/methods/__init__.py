"""The registry of methods. Each module here declares its own in `METHOD`."""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from simcore.kernels.events import Clock
    from simcore.kernels.occupancy import Occupancy
    from simcore.kernels.trial import Trial
    from simcore.points.point import Point
    from simcore.runtime.results import Solution


@dataclass(frozen=True)
class Method:
    """A stepped method has a `gating`, an event-driven one a `clock`, and a solver `solve`."""

    name: str
    summary: str
    states: Literal["discrete", "diffusing", "mean"]
    """Whole channels that jump, real numbers with noise, or real numbers without."""
    gating: type[Occupancy] | None = None
    clock: Callable[[Trial], Clock] | None = None
    solve: Callable[[Point], Solution] | None = None
    exact: bool = False
    check: Callable[[Point], None] | None = None
    """Raises `SettingError` for a point that the method cannot run."""
    aliases: tuple[str, ...] = ()
    steady_alias: str | None = None
    """A name for this method with `langevin.noise: steady`."""
    always_steady: bool = False
    shields: bool = False
    """Whether it leaves out the noise of transitions that keep the conductance."""
    freezes_rates: bool = False
    """Whether a step is exact for the rates at its start, and not a step of Euler's."""
    seconds: Callable[[Point], float] | None = None
    """Rough cost of `solve`."""
    step_ns: float = 0.0
    event_ns: float = 0.0
    """Rough cost of a step and of an event, for each reaction of the scheme."""


@cache
def methods() -> dict[str, Method]:
    modules = (f"{__name__}.{module.name}" for module in pkgutil.iter_modules(__path__))
    found = (importlib.import_module(module).METHOD for module in modules)
    return {method.name: method for method in found}


@cache
def method_names() -> dict[str, Method]:
    """The methods by every name they go by."""
    return {
        name: method
        for method in methods().values()
        for name in (method.name, *method.aliases, method.steady_alias)
        if name
    }
