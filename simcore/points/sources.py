"""How a stimulus, or an input, that has a place on a cable reaches each compartment."""

from __future__ import annotations

import numpy as np

from simcore.arrays import Array
from simcore.cables.electrodes import equivalent_currents
from simcore.errors import within
from simcore.points.spread import Spread
from simcore.protocol.stimuli import Stimulus


def weights(spread: Spread, word: str, part: Stimulus) -> Array:
    """What formulas read as `word` in each, while the part is 1. Raises `SettingError`."""
    if part.electrode:
        with within("electrode"):
            return equivalent_currents(spread.compartments, part.electrode) / spread.nanoamps
    assert part.at is not None
    found = np.zeros(spread.compartments.count)
    with within("at"):
        found[spread.compartments.holding(part.at)] = 1.0
    return found / spread.nanoamps if word == "stimulus" else found
