"""The hERG fit of Clerx et al. (2019) in pints and Myokit, which needs Sundials and a C compiler.

It prints the CPU seconds of one evaluation or, with a second argument, of a whole fit by CMA-ES.
"""

import json
import sys
import time
from pathlib import Path

import myokit
import numpy as np
import pints

TIME, CURRENT = np.loadtxt(Path(sys.argv[1], "cell5.csv"), delimiter=",", skiprows=1).T
EDGES = [0, 250.1, 300.1, 500.1, 1500.1, 2000.1, 3000.1, 6500.1, 7000.1, 8000.1]
LEVELS = [-80, -120, -80, 40, -120, -80, -30, -120, -80]
KEPT = ~np.any([(start - 0.05 < TIME) & (start + 4.95 > TIME) for start in EDGES[1:-1]], axis=0)
BEST = [2.2609e-4, 0.06992, 3.4495e-5, 0.054612, 0.087329, 8.9313e-3, 5.1493e-3, 0.031561, 0.15243]
LOG = np.array([1, 0, 1, 0, 1, 0, 1, 0, 0], bool)
REACH = np.array([60, 120, 60, 120])  # mV, at which each rate is fastest

MODEL = """[[model]]
c.a = 3.1e-4
c.r = 0.6008
[c]
t = 0 bind time
pace = 0 bind pace
s = t - 2500.1
waves = 54 * sin(0.007 * s) + 26 * sin(0.037 * s) + 10 * sin(0.19 * s)
v = if(t >= 3000.1 and t < 6500.1, waves - 30, pace)
dot(a) = p1 * exp(p2 * v) * (1 - a) - p3 * exp(-p4 * v) * a
dot(r) = p7 * exp(-p8 * v) * (1 - r) - p5 * exp(p6 * v) * r
i = p9 * a * r * (v + 88.35746)
""" + "".join(f"p{i} = 1\n" for i in range(1, 10))


def parameters(searched):
    return np.where(LOG, np.exp(searched), searched)


class Bounds(pints.Boundaries):
    def n_parameters(self):
        return 9

    def check(self, searched):
        p = parameters(searched)
        within = (p >= [1e-7] * 8 + [0.0612]) & (p <= [1e3, 0.4] * 4 + [0.612])
        fastest = p[0:8:2] * np.exp(np.clip(p[1:8:2], 0, 1) * REACH)
        return bool(within.all() and ((fastest >= 1.67e-5) & (fastest <= 1e3)).all())


class Score(pints.ErrorMeasure):
    def __init__(self):
        protocol = myokit.Protocol()
        for level, start, stop in zip(LEVELS, EDGES, EDGES[1:], strict=False):
            protocol.schedule(level, start, stop - start)
        self.simulation = myokit.Simulation(myokit.parse_model(MODEL), protocol)
        self.simulation.set_tolerance(1e-8, 1e-8)

    def n_parameters(self):
        return 9

    def __call__(self, searched):
        self.simulation.reset()
        for i, value in enumerate(parameters(searched), 1):
            self.simulation.set_constant(f"c.p{i}", value)
        try:
            log = self.simulation.run(8000, log_times=TIME[KEPT], log=["c.i"])
        except myokit.SimulationError:
            return np.inf
        return np.sqrt(np.mean((log.npview()["c.i"] - CURRENT[KEPT]) ** 2))


def whole_fit(score):
    rng, bounds = np.random.default_rng(0), Bounds()
    low, high = [np.log(1e-7), 1e-7] * 4 + [0.0612], [np.log(1e3), 0.4] * 4 + [0.612]
    while not bounds.check(start := rng.uniform(low, high)):
        pass
    np.random.seed(1)
    search = pints.OptimisationController(score, start, boundaries=bounds, method=pints.CMAES)
    search.set_max_iterations(None)
    search.set_log_to_screen(False)
    return search.run()[1], search.evaluations()


score, before = Score(), time.process_time()
if len(sys.argv) > 2:
    found, evaluations = whole_fit(score)
else:
    best, evaluations = np.where(LOG, np.log(BEST), BEST), 20
    found = min(score(best) for _ in range(evaluations))
print("\n>", json.dumps([time.process_time() - before, evaluations, float(found)]))
