"""A squid axon of 1 um by 2 mm in NEURON. Its argument is `hh`, or `channels` for single ones."""

import sys

from measure import cpu_seconds, serve
from neuron import h
from neuron_squid import sodium

COMPARTMENTS, DT = 100, 0.005
noisy = sys.argv[1] == "channels"
DURATION, TRIALS = (5, 4) if noisy else (200, 1)

axon, placed = h.Section(), []
axon.L, axon.diam, axon.nseg, axon.Ra, h.celsius = 2000, 1, COMPARTMENTS, 35.4, 6.3
if noisy:
    axon.insert("pas")
    axon.g_pas, axon.e_pas = 0.0003, -54.4
    for segment in axon:
        for kind, density in ((h.na8, 60), (h.k5, 18)):
            placed.append(channels := kind(segment))
            channels.Nsingle, channels.gmax = round(density * segment.area()), 20e-6
else:
    axon.insert("hh")
    axon.el_hh = -54.4
pulse = h.IClamp(axon(0.005))
pulse.delay, pulse.dur, pulse.amp = 1, 0.2, 1
spikes, detector = h.Vector(), h.NetCon(axon(0.705)._ref_v, None, sec=axon)
detector.threshold, h.dt = 0, DT
detector.record(spikes)
context = h.ParallelContext()
context.set_maxstep(10)


def work(seed):
    sodium.rseed(seed)
    seconds, latencies = 0, []
    for _ in range(TRIALS):
        h.finitialize(-65)
        before = cpu_seconds()
        context.psolve(DURATION)
        seconds += cpu_seconds() - before
        latencies.append(spikes[0])
    return seconds / (TRIALS * COMPARTMENTS * DURATION / DT), latencies


serve(work)
