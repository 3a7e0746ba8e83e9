"""300 potassium channels stepped from -90 to +70 mV in rebop: 6 ms, 601 samples.

It calls the compiled core. The wrapper's xarray Dataset would take five times as long as the run.
"""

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
    rng, core, paths = np.random.default_rng(seed), chain.gillespie, []
    starts = rng.multinomial(300, holding, TRIALS).tolist()
    seeds, before = rng.integers(2**63, size=TRIALS).tolist(), cpu_seconds()
    for counts, own in zip(starts, seeds, strict=True):
        core.set_init({f"n{i}": n for i, n in enumerate(counts)})
        paths.append(core.run(6, 600, params={}, seed=own, var_names=["n4"])[1]["n4"])
    return (cpu_seconds() - before) / TRIALS, np.trapezoid(paths) / 600


serve(work)
