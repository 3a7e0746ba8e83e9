"""What the Langevin methods share: the drift, the steady-state noise, bounding and rounding."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from simcore.kernels.occupancy import Occupancy, Rates, Step
from simcore.lanes import Value, maximum, sqrt, total

Pair = tuple[int, int]


class Diffusion(Occupancy):
    """dx = x Q dt + noise, by Euler and Maruyama's method. Subclasses say what the noise is."""

    def noise(self, step: Step, traffic: dict[Pair, Value]) -> Iterator[tuple[Pair, Value]]:
        """Random flows from i to j, given the expected crossings between them in this step."""
        raise NotImplementedError

    def step(self, step: Step) -> None:
        def rates(rate: Any) -> Any:
            return step.rates(rate) * step.h

        x = [count.get() for count in self.counts]
        crossings = self._crossings(rates, x)
        flows = {pair: up - down for pair, (up, down) in crossings.items()}
        if self.treatment.steady_noise:
            crossings = self._crossings(rates, self.steady_state(step.rates))
        traffic = {pair: abs(up + down) for pair, (up, down) in crossings.items()}
        for pair, flow in self.noise(step, traffic):
            flows[pair] = flows.get(pair, 0.0) + flow
        for (i, j), flow in flows.items():
            x[i], x[j] = x[i] - flow, x[j] + flow
        if self.treatment.bound:
            x = [maximum(0.0, count) for count in x]
            scale = self.size / maximum(1e-300, total(x))
            x = [count * scale for count in x]
        for row, count in zip(self.counts, x, strict=True):
            row.set(count)

    def open(self, counts: Sequence[Value] | None = None) -> Value:
        opened = self.unrounded(counts)
        return (opened + 0.5).floor() if self.treatment.round else opened

    def unrounded(self, counts: Sequence[Value] | None) -> Value:
        return super().open(counts)

    def steady_state(self, rates: Rates) -> list[Value]:
        """The counts at equilibrium, by the elimination that `Scheme.steady_state` uses."""
        kept = self.scheme.recurrent(self.scheme.links).tolist()
        q: dict[Pair, Any] = {}
        for i, j, factor, rate in self.scheme.reactions:
            q[i, j] = q.get((i, j), 0.0) + factor * rates(rate)
        for place, n in reversed(list(enumerate(kept))[1:]):
            exits = {j: q[n, j] for j in kept[:place] if (n, j) in q}
            dwell = 1.0 / maximum(np.finfo(float).tiny ** 0.1, total(exits.values()))
            for i in (i for i in kept[:place] if (i, n) in q):
                q[i, n] = q[i, n] * dwell
                for j, rate in exits.items():
                    q[i, j] = q.get((i, j), 0.0) + q[i, n] * rate
        weights: dict[int, Any] = {kept[0]: 1.0}
        for n in kept[1:]:
            weights[n] = total(w * q[i, n] for i, w in weights.items() if (i, n) in q)
        scale = self.size / total(weights.values())
        return [scale * weights.get(i, 0.0) for i in range(len(self.counts))]

    def _crossings(self, rates: Rates, x: Sequence[Value]) -> dict[Pair, tuple[Any, Any]]:
        return {
            pair: (
                total(r.factor * rates(r.rate) * x[r.source] for r in reactions if r.source == i),
                total(r.factor * rates(r.rate) * x[r.source] for r in reactions if r.source != i),
            )
            for pair, reactions in self.scheme.pairs.items()
            for i in pair[:1]
        }


def gaussian(step: Step, variance: Value) -> Value:
    """Only the size of the noise is single precision; it is added to the state in double."""
    return (sqrt(variance.to("f32")) * next(step.normals)).to("f64")
