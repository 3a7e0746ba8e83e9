"""How many channels of a type there are: as given, or from its density."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from simcore.algebra.evaluation import Evaluator
from simcore.arrays import Array
from simcore.documents.fields import MOST_COUNT, to_count
from simcore.errors import refuse, within
from simcore.models.channels import ChannelType
from simcore.protocol.settings import EVERY_TYPE, Settings


def count_of(s: Settings, channel: ChannelType, at: Evaluator) -> int:
    """`at` has the parameters."""
    given, place = s.initial.channels.get(channel.name), f"initial.channels.{channel.name}"
    count = _asked(s, channel)
    if count is None and s.area and channel.density is not None:
        density = _density(channel, at)
        with within("area"):
            count = to_count(math.floor(density * s.area + 0.5))
    if given is None and (count := channel.count if count is None else count) is None:
        message = f"is required, since the model has only a density for {channel.name}"
        raise refuse("area", f"{message}; or give channels.{channel.name}")
    if given is None:
        return count or 0
    if not given:
        raise refuse(place, "needs the count in at least one state")
    if count not in (None, sum(given.values())):
        message = f"the counts must add up to channels.{channel.name}, {count}"
        raise refuse(place, message, sum(given.values()))
    return sum(given.values())


def counts_over(s: Settings, channel: ChannelType, at: Evaluator, areas: Array) -> Array:
    """In each compartment. There are none where the conductance is 0."""
    if (expected := expected_over(s, channel, at, areas)) is None:
        counts = np.full(len(areas), float(count_of(s, channel, at)))
    else:
        # A compartment that is too small for one channel must not lose the conductance.
        counts = np.maximum(np.floor(expected + 0.5), expected > 0)
    if counts.max() > MOST_COUNT:
        raise refuse("cable", f"a compartment has over {MOST_COUNT:.0e} channels of {channel.name}")
    is_fixed = channel.conductance.names <= at.values.keys()
    return counts * (at(channel.conductance) != 0) if is_fixed else counts


def expected_over(s: Settings, channel: ChannelType, at: Evaluator, areas: Array) -> Array | None:
    """Likewise before rounding, if the counts follow from the density."""
    given = _asked(s, channel) is not None or channel.name in s.initial.channels
    return None if given or channel.density is None else _density(channel, at) * areas


def _asked(s: Settings, channel: ChannelType) -> int | None:
    return s.channels.get(channel.name, s.channels.get(EVERY_TYPE))


def _density(channel: ChannelType, at: Evaluator) -> Any:
    assert channel.density is not None
    if not np.all(((density := at(channel.density)) >= 0) & (density < 1e100)):
        place = f"model.channels.{channel.name}.density"
        raise refuse(place, "must be finite, and 0 or more", float(np.min(density)))
    return density
