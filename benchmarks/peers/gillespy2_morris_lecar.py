"""Morris-Lecar 40 + 40 in GillesPy2's C++ TauHybrid. No species may be negative: u = v + 100."""

import os
import sys

import gillespy2
import numpy as np
from measure import cpu_seconds, serve

CHANNELS, SECONDS, TRIALS = 40, 4, 3

os.environ["PATH"] = os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]  # for scons
model = gillespy2.Model(name="ml")
model.add_species(gillespy2.Species(name="u", initial_value=50.0, mode="continuous"))
for name, count in (("Mc", CHANNELS), ("Mo", 0), ("Nc", CHANNELS - 1), ("No", 1)):
    model.add_species(gillespy2.Species(name=name, initial_value=count, mode="discrete"))
for gate, phi, middle, slope in (("M", 0.4, -1.2, 18.0), ("N", 0.04, 2.0, 30.0)):
    xi = f"((u-{100 + middle})/{slope})"
    for source, target, sign in ((f"{gate}c", f"{gate}o", -2.0), (f"{gate}o", f"{gate}c", 2.0)):
        rate = f"{source}*{phi / 2}*(exp({xi}/2.0)+exp(-{xi}/2.0))/(1.0+exp({sign}*{xi}))"
        sides = {"reactants": {source: 1}, "products": {target: 1}}
        model.add_reaction(
            gillespy2.Reaction(name=source + target, propensity_function=rate, **sides)
        )
balance = f"(100.0-2.0*(u-40.0)-{4.4 / CHANNELS}*Mo*(u-220.0)-{8 / CHANNELS}*No*(u-16.0))/20.0"
model.add_rate_rule(gillespy2.RateRule(name="du", variable="u", formula=balance))
model.timespan(np.linspace(0, 1000 * SECONDS, 1000 * SECONDS + 1))
solver = gillespy2.TauHybridCSolver(model=model)
solver.run(seed=1)  # builds it


def work(seed):
    before = cpu_seconds()
    paths = solver.run(seed=seed, number_of_trajectories=TRIALS)
    spent = cpu_seconds() - before
    return spent / (TRIALS * SECONDS), [np.mean(path["u"]) - 100 for path in paths]


serve(work)
