"""Mean open and closed times: the time spent in a class of states over the exits from it.

Dwells that a trial's ends cut short are thereby counted rightly.
"""

from __future__ import annotations

from collections.abc import Sequence

from simcore.kernels.accumulators import Integrals
from simcore.kernels.membrane import Membrane
from simcore.kernels.path import Path
from simcore.lanes import Row, Value
from simcore.models.schemes import Reaction


class Dwelling(Integrals):
    def __init__(self, membrane: Membrane) -> None:
        super().__init__(membrane)
        self.types = [populations[0] for populations in membrane.channels]
        self.rows = [self.k.result(f"channel{c}.open_time") for c in range(len(self.types))]
        self.flips = [row for c in range(len(self.types)) for row in self._count_flips(c)]

    def along(self, path: Path, s: Value) -> Sequence[Value]:
        return [s * population.conducting() for population in self.types]

    def restart(self, path: Path, s: Value) -> None:
        super().restart(path, s)
        for row in self.flips:
            row.set(0.0)

    def _count_flips(self, c: int) -> tuple[Row, Row]:
        flips = self.k.result(f"channel{c}.openings"), self.k.result(f"channel{c}.closings")
        conducts = list(map(bool, self.types[c].scheme.shares))

        def count(reaction: Reaction, amount: Value) -> None:
            if conducts[reaction.source] != conducts[reaction.target]:
                flips[conducts[reaction.source]].add(amount)

        self.types[c].watchers.append(count)
        return flips
