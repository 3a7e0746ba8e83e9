"""A sensitivity whose pairs hardly ever part.

Much of a derivative comes from rare pairs that differ by a whole event or spike. The smaller the
step, the rarer they are, and a sample without them is wrong and looks precise.
"""

from __future__ import annotations

from simcore.coupling import coupling_of, sides_of
from simcore.flags import Flag
from simcore.measures import statistic
from simcore.outcome import Outcome
from simcore.point import Point

_FEWEST = 10


def few_pairs(point: Point, outcome: Outcome, measure: str) -> list[Flag]:
    parted = _parted(point, outcome, measure)
    if parted is None or parted >= _FEWEST or not point.noisy:
        return []
    message = "too few pairs parted to trust a derivative; raise sensitivity.step or trials"
    return [Flag("few_pairs", message, f"{parted:.0f} of {outcome.tally.n:,} for {measure}")]


def _parted(point: Point, outcome: Outcome, measure: str) -> float | None:
    """The pairs that carry this measure's derivative, or None if all do."""
    tally = outcome.tally
    varies = tally.variance(statistic(measure)) > 1e-20
    if coupling_of(point) == "independent" or not varies:
        return None
    if measure in ("firing_efficiency", "firing_rate"):
        return outcome.total("parted_firing" if measure == "firing_efficiency" else "parted_spikes")
    if coupling_of(point) != "crp" and point.structure.method.exact and _reaches_rates(point):
        return outcome.total("parted_events")
    if 0 < outcome.spiking_trials < tally.n and not measure.startswith(("latency", "isi")):
        return outcome.total("parted_firing")
    return None


def _reaches_rates(point: Point) -> bool:
    """Whether the two sides can have different transition rates at all."""
    low, high = sides_of(point)
    differing = {name for name, x in low.parameters.items() if high.parameters[name] != x}
    if low.stimuli != high.stimuli:
        differing.add("stimulus")
    if not point.settings.clamp or low.settings.clamp != high.settings.clamp:
        differing.add("v")
    return bool(point.noisy_counts) and not point.cell.rate_inputs.isdisjoint(
        differing | point.cell.model.variables.keys()
    )
