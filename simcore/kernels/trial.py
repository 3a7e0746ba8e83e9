"""What every method shares: time, stimulus edges, spikes, sampling, measures and failure."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from simcore.kernels import layout
from simcore.kernels.evidence import note_early_spike, note_passive_spike
from simcore.kernels.membrane import Membrane
from simcore.kernels.occupancy import Occupancy
from simcore.kernels.path import Path, first_root
from simcore.lanes import Program, Real, Row, Value, maximum, minimum, total, where
from simcore.lanes.random import Random
from simcore.points.point import VOLTAGE_LIMIT
from simcore.points.structure import Structure

# So many spikes in a row, each so many ms after the last, would fill the memory.
_LONGEST_FLURRY, _SHORTEST_INTERVAL = 1000.0, 1e-4


class Trial:
    """A family of methods traces `with trial.steps(): ... follow ... arrive`."""

    def __init__(self, structure: Structure, gatings: Sequence[type[Occupancy]]) -> None:
        self.k = k = Program()
        for name in layout.FIXED_ROWS:
            k.row(name)
        self.random = Random(k)
        self.structure, self.cell = structure, structure.cell
        self.membrane = m = Membrane(k, structure, gatings)
        self.t, self.status, self.duration = m.t, k.row("status"), k.row("duration")
        self.spikes = structure.spikes
        self.arrivals = [k.row(f"poisson{i}.next") for i in range(structure.poissons)]
        channels = [f"channel{c}" for c in range(len(m.channels))]
        self.sums = [k.row(n) for n in ("v_sum", "v_squares", *(f"{c}.open_sum" for c in channels))]
        self.dwelling: list[tuple[Row, Row, Row]] = []
        for c, populations in zip(channels, m.channels, strict=True):
            if structure.dwell_times:
                populations[0].flips = k.row(f"{c}.openings"), k.row(f"{c}.closings")
                self.dwelling.append((k.row(f"{c}.open_time"), *populations[0].flips))
        k.log_fields = layout.LOG_OPEN + len(channels)

    @contextmanager
    def steps(self, begin: Callable[[], None]) -> Iterator[None]:
        """The time loop. `begin` runs once for each trial."""
        k, m = self.k, self.membrane
        if self.structure.clamped:
            with k.when(self.t.equals(k.row("since"))):
                m.v.set(k.row("level"))
        with k.when(k.row("fresh") > 0.0):
            k.row("fresh").set(0.0)
            begin()
            for i in range(self.structure.poissons):
                self._schedule(i)
        with k.loop():
            k.pause(for_time=True)
            yield
            if self.structure.paired:
                with k.when(self.status.partner() > layout.DONE):
                    self.status.set(maximum(self.status, self.status.partner()))
            k.stop(self.status > layout.RUNNING)

    def agreed(self, x: Value) -> Value:
        """The two paths of a split coupling take the same steps."""
        return minimum(x, x.partner()) if self.structure.paired else x

    def boundary(self) -> Value:
        """The next time that the input jumps or bends."""
        return self.agreed(self.k.constant(minimum(self.k.row("edge").get(), *self.arrivals)))

    def fail(self, mask: Value, status: Real) -> None:
        with self.k.when(mask):
            self.status.set(maximum(self.status, status))

    def follow(self, path: Path, end: Value, most: Value | None = None) -> Value:
        """Go along the path to time `end`, or by `most`, or to a spike that changes the cell.

        Returns how far. A step that reaches `end` lands on it exactly. If the log fills while
        sampling, the kernel returns and takes the step again, so nothing may change before this.
        """
        k, t = self.k, self.t.get()
        s = whole = end - t
        if most is not None:
            s = minimum(most, whole)
        v, crossing = path.voltage(s), k.row("crossing")
        if self.spikes:
            threshold = k.row("threshold")
            crossing.set(math.inf)
            with k.when((v >= threshold) & (k.row("armed") > 0.0)):
                crossing.set(first_root(lambda x: (path.voltage(x) - threshold, path.slope(x)), s))
            if self.cell.acts_on_spikes:
                s = self.agreed(minimum(s, crossing))
                # Rounding must not leave it just below the threshold, to be armed and cross again.
                v = where(crossing <= s, threshold, path.voltage(s))
        later = end if s is whole else where(s >= whole, end, t + s)
        with k.loop():
            k.proceed(k.row("next_sample") + k.row("slack") < later)
            k.pause(for_time=False)
            offset = maximum(k.row("next_sample") - t, 0.0)
            self._sample(path.voltage(offset), path.opens(offset))
        self._measure(path, s, later)
        self._spiked, self._spike_time = crossing <= s, t + crossing
        self.t.set(later)
        self.membrane.v.set(v)
        return s

    def arrive(self) -> None:
        """Close a step whose state is in place: spikes, jumps, and whether the trial goes on."""
        k, m = self.k, self.membrane
        if self.spikes:
            self._spike(self._spiked, self._spike_time, charged=True)
        self._rearm()
        for i, arrival in enumerate(self.arrivals):
            with k.when(arrival <= self.t):
                m.v.add(k.row(f"poisson{i}.jump"))
                self._schedule(i)
                if self.spikes:
                    self._spike((m.v >= k.row("threshold")) & (k.row("armed") > 0.0), self.t.get())
                self._rearm()
        now = m.now()
        sizes: list[tuple[Value, Real]] = [
            (now.v, VOLTAGE_LIMIT),
            *((x, 1e100) for x in now.variables),
        ]
        smooth = (p for p in m.populations if p.method.states != "discrete")
        sizes += [(now.fractions[p], p.row("limit")) for p in smooth]
        # One comparison is cheaper than several. A maximum may drop a NaN; the sum keeps it.
        excess = maximum(*(abs(x) - limit for x, limit in sizes)) + total(x for x, _ in sizes) * 0.0
        overdue = self.t - minimum(k.row("edge"), self.duration)
        with k.when(~(maximum(overdue, excess) < 0.0)):
            sound = excess < 0.0
            done = self.t >= self.duration
            status = where(sound, where(done, layout.DONE, layout.AT_EDGE), layout.DIVERGED)
            self.status.set(where(sound, maximum(self.status, status), status))
            with k.when(sound & done & (k.row("next_sample") < math.inf)):
                self._sample(now.v, now.opens)

    def _rearm(self) -> None:
        if self.spikes and "reset" not in self.cell.spike:
            armed = self.k.row("armed")
            armed.set(where(self.membrane.v < self.k.row("rearm"), 1.0, armed))

    def _schedule(self, i: int) -> None:
        drawn = self.k.row(f"poisson{i}.drawn")
        wait = self.random.exponential_at(-1.0 - i, drawn) / self.k.row(f"poisson{i}.rate")
        self.arrivals[i].add(wait)
        drawn.add(1.0)

    def _sample(self, v: Value, opens: list[Value]) -> None:
        k = self.k
        number, due = k.row("sample"), k.row("next_sample")
        k.append([k.selected(k.row("job"), layout.NO_JOB), number, due, v, *opens])
        number.add(1.0)
        due.set(where(number < k.row("samples"), number * k.row("every"), math.inf))

    def _measure(self, path: Path, s: Value, later: Value) -> None:
        k, m = self.k, self.membrane
        rows = [*self.sums, *(time for time, *_ in self.dwelling)]

        def integrals(s: Value) -> list[Value]:
            times = [s * channel[0].conducting() for channel in m.channels if self.dwelling]
            return [*path.integrals(s, k.row("origin")), *times]

        # The burn-in ends inside a step, not at an edge, so that it has no effect on the path.
        burn_in = k.row("burning_until")
        with k.when(burn_in < later):
            for row, part in zip(rows, integrals(burn_in - self.t), strict=True):
                row.set(-part)
            for _, *flips in self.dwelling:
                for row in flips:
                    row.set(0.0)
            burn_in.set(math.inf)
        for row, part in zip(rows, integrals(s), strict=True):
            row.add(part)

    def _spike(self, mask: Value, time: Value, *, charged: bool = False) -> None:
        """`charged`: the voltage got there by its equation, and not by a jump."""
        k, m = self.k, self.membrane
        count, last = k.row("spikes"), k.row("last_spike")
        with k.when(mask):
            note_early_spike(k, time)
            with k.when(time >= k.row("burn_in")):
                interval = where(count > 0.0, time - last, 0.0)
                k.row("first_spike").set(where(count > 0.0, k.row("first_spike"), time))
                k.row("isi_sum").add(interval)
                k.row("isi_squares").add(interval * interval)
                count.add(1.0)
                last.set(time)
                k.append([k.selected(k.row("job"), layout.NO_JOB), layout.SPIKE, time])
                if charged:
                    note_passive_spike(m, time)
            now = m.now()
            for row, variable in zip(m.variables, self.cell.variables, strict=True):
                if variable.on_spike is not None:
                    row.set(now(variable.on_spike))
            if "reset" in self.cell.spike:
                m.v.set(k.row("reset"))
                flurry, before = k.row("flurry"), k.row("last_reset")
                flurry.set(where(time - before < _SHORTEST_INTERVAL, flurry + 1.0, 0.0))
                before.set(time)
                self.fail(flurry > _LONGEST_FLURRY, layout.RUNAWAY)
            else:
                k.row("armed").set(0.0)
