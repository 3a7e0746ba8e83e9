"""What a kernel notes as it goes, so that `simcore.checks` can tell whether to trust it."""

from __future__ import annotations

from simcore.algebra.calculus import derivative, is_linear
from simcore.algebra.evaluation import Bounds
from simcore.algebra.expressions import ZERO, Expr
from simcore.algebra.roughness import Roughness
from simcore.kernels import layout
from simcore.kernels.membrane import Instant, Membrane
from simcore.lanes import Program, Real, Value, maximum, minimum, total, where
from simcore.lanes.intervals import Interval


def note_peak(k: Program, name: str, value: Real) -> None:
    row = k.row(layout.PEAK + name)
    row.set(maximum(value, row))


def note_sum(k: Program, name: str, value: Real) -> None:
    k.row(layout.SUM + name).add(value)


def note_early_spike(k: Program, time: Value) -> None:
    """In the second half of the wait for the stimulus, by when the start is forgotten."""
    onset = k.row("onset")
    note_sum(k, "spikes_before", where((time < onset) & (time * 2.0 > onset), 1.0, 0.0))


def note_passive_spike(m: Membrane, time: Value) -> None:
    """Whether the stimulus took an excitable cell to its threshold, with little help from it."""
    cell = m.cell
    excitable = cell.channels or not is_linear(cell.current, "v")
    if "reset" in cell.spike or cell.injected is ZERO or not excitable:
        return
    at = Instant(m, time, m.k.row("threshold").get(), [x.get() for x in m.variables])
    gated = (
        g * (at.v - at(c.reversal)) for c, g in zip(cell.channels, at.conductances, strict=True)
    )
    inward = total(maximum(-current, 0.0) for current in (*map(at, cell.currents), *gated))
    passive = (at(cell.injected) * 0.5 > inward) & (at.voltage_decay() >= 0.0)
    note_sum(m.k, "passive_spikes", where(passive, 1.0, 0.0))


def note_step(now: Instant, h: Value, rise: Value) -> None:
    """How a fixed step from `now` compares with what changes in it. The voltage moves by `rise`."""
    m, k = now.membrane, now.membrane.k
    note_peak(k, "above", now.v + rise - k.row("origin"))
    note_peak(k, "below", k.row("origin") - now.v - rise)
    # The charge of the stimulus is exact, so only what the cell adds to it can be in error.
    own = abs(rise - now(m.cell.injected) * k.row("per_capacitance") * h)
    note_peak(k, "rise", minimum(own, abs(rise)))
    for c, channel in enumerate(m.cell.channels):
        # Rates of the voltage alone follow afterwards from its range, at no cost here.
        if any(x.names - {"v", *m.parameters} for x in channel.scheme.speeds):
            note_peak(k, f"channel{c}.relaxed", maximum(*map(now, channel.scheme.speeds)) * h)
    for x in () if m.structure.exponential else m.cell.variables:
        note_peak(k, "variable.relaxed", abs(now(derivative(x.rate, x.name))) * h)
    _note_timed_inputs(now, h)


def _note_timed_inputs(now: Instant, h: Value) -> None:
    """What a formula timed by a clock may add to the voltage, a variable or a rate, unseen."""
    m, k, cell = now.membrane, now.membrane.k, now.membrane.cell
    box = {}
    for x, value in zip(cell.variables, now.variables, strict=True):
        if x in cell.clocks:
            ends = value, value + now(x.rate) * h
            box[x.name] = Interval.around(ends)
    if not box:
        return
    targets: dict[str, list[Expr]] = {
        "voltage": [] if m.structure.clamped else cell.full_currents,
        "rates": list(dict.fromkeys(r.rate for p in m.populations for r in p.scheme.reactions)),
        **{f"variable{i}": [x.rate] for i, x in enumerate(cell.variables)},
    }
    bounds = Bounds(box, now.evaluator.values, cell.cheaper)
    roughness = Roughness(bounds, (x for formulas in targets.values() for x in formulas))
    if (rough := roughness.rough()) is None:
        return
    for i, value in enumerate(now.variables):
        note_peak(k, f"variable{i}.size", abs(value))
    with k.when(rough):
        for target, formulas in targets.items():
            scale = h * k.row("per_capacitance") if target == "voltage" else h
            note_peak(k, f"{target}.missed", scale * total(map(roughness.unresolved, formulas)))
