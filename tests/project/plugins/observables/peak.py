"""The highest voltage of each trial, at the ends of its steps."""

from simcore.kernels.accumulators import Accumulator
from simcore.lanes import maximum
from simcore.observables import TrialObservable


class Highest(Accumulator):
    def __init__(self, membrane):
        super().__init__(membrane)
        self.peak = self.k.result("v_peak", -1000.0)

    def restart(self, path, s):
        self.peak.set(path.voltage(s))

    def add(self, path, s):
        self.peak.set(maximum(self.peak, path.voltage(s)))


class Peak(TrialObservable):
    name = "peak"
    units = {"v_peak": "mV"}
    accumulator = Highest

    def per_trial(self, point, rows):
        return {"v_peak": rows["v_peak"]}

    def trial_columns(self, point):
        return ["v_peak"]


OBSERVABLE = Peak()
