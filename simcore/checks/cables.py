"""A cable's compartments against what they must resolve."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from simcore.algebra.evaluation import Evaluator
from simcore.assembly.counts import expected_over
from simcore.cables.electrodes import distances_to
from simcore.flags import Flag
from simcore.points.point import Point
from simcore.solvers.cable_scales import electrotonic_lengths

# The squid axon's velocity is off by about 1% times the square of this.
_LONGEST = 1.5
_LONGEST_BESIDE_A_SOURCE = 0.5  # of the distance to it
_MISCOUNT = 0.1  # of the noise's variance


def long_compartments(point: Point) -> Iterator[Flag]:
    if not point.cable or (compartments := point.spread.compartments).cable.nodes:
        return
    excess, what = electrotonic_lengths(point) / _LONGEST, "the length constant"
    for electrode in filter(None, (part.electrode for part in point.drive.parts)):
        near = (
            compartments.length / distances_to(compartments, electrode) / _LONGEST_BESIDE_A_SOURCE
        )
        if near.max() > excess.max():
            excess, what = near, "the electrode's distance"
    if excess[worst := int(np.argmax(excess))] > 1:
        message = f"compartments are too long for {what}; use more of them"
        length, name = compartments.length[worst], compartments.section_of(worst)
        where = f" in {name}" * (len(compartments.spans) > 1)
        detail = f"{length:.3g} um{where}, where {length / excess[worst] / 2:.2g} would do"
        yield Flag("long_compartments", message, detail)


def rounded_counts(point: Point) -> Iterator[Flag]:
    """The conductance is kept, so a count that is rounded changes the size of one channel."""
    if not point.cable:
        return
    spread, areas = point.spread, point.spread.compartments.area
    at = Evaluator(spread.parameters)
    for channel, method, counts in zip(
        point.cell.channels, point.structure.methods, spread.counts, strict=True
    ):
        expected = expected_over(point.settings, channel, at, areas)
        if expected is None or method.states == "mean" or not counts.any():
            continue
        wanted = expected[counts > 0]
        if abs(np.sum(wanted**2 / counts[counts > 0]) / wanted.sum() - 1) > _MISCOUNT:
            message = (
                f"compartments hold so few channels of {channel.name} that whole numbers give "
                "their noise the wrong size; use fewer compartments"
            )
            yield Flag("rounded_counts", message, f"{wanted.mean():.2g} in each")


OF_SETTINGS = (long_compartments, rounded_counts)
