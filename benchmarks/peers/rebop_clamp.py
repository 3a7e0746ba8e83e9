"""300 potassium channels stepped from -90 to +70 mV in rebop: 6 ms, 601 samples."""

from math import exp

import numpy as np
import rebop
from measure import cpu_seconds, serve
from scipy.stats import binom

TRIALS = 1000


def rates(v):
    return 0.01 * (v + 55) / (1 - exp(-(v + 55) / 10)), 0.125 * exp(-(v + 65) / 80)


alpha, beta = rates(70)
holding = binom.pmf(range(5), 4, rates(-90)[0] / sum(rates(-90)))
chain = rebop.Gillespie()
for i in range(4):
    chain.add_reaction((4 - i) * alpha, [f"n{i}"], [f"n{i + 1}"])
    chain.add_reaction((i + 1) * beta, [f"n{i + 1}"], [f"n{i}"])


def work(seed):
    rng, before, paths = np.random.default_rng(seed), cpu_seconds(), []
    for counts in rng.multinomial(300, holding, TRIALS).tolist():
        start = {f"n{i}": n for i, n in enumerate(counts)}
        paths.append(chain.run(start, tmax=6, nb_steps=600, rng=rng, var_names=["n4"])["n4"].values)
    return (cpu_seconds() - before) / TRIALS, np.trapezoid(paths) / 600


serve(work)
