"""The first channel type's open count as each trial ends."""

from simcore.kernels import layout
from simcore.observables import EntryCollector, LoggedObservable


class LastSamples(EntryCollector):
    def selects(self, log):
        return log[:, layout.LOG_SAMPLE] == self.ranges[0].point.samples - 1

    def columns(self, entries):
        return {"v_last": entries[:, layout.LOG_VOLTAGE], "opened": entries[:, layout.LOG_OPEN]}


class Last(LoggedObservable):
    name = table = "last"
    units = {"opened": "channels"}
    collector = LastSamples

    def columns(self, channels, variables):
        return {"trial": int, "v_last": float, "opened": float}


OBSERVABLE = Last()
