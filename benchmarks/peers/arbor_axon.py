"""The same axon in Arbor, as many cells in one group on one thread.

Its argument is `hh`, or `diffusion` for Orio and Soudry's equations. That mechanism is written
here and compiled, which needs cmake and a C++ compiler.
"""

import os
import subprocess
import sys
import tempfile
from math import comb
from pathlib import Path

import arbor
import numpy as np
from arbor import units
from measure import cpu_seconds, serve

COMPARTMENTS, DT, DURATION = 100, 0.005, 10
noisy = sys.argv[1] == "diffusion"
CELLS = 16 if noisy else 64

RATES = [
    "am = exprelr(-(v + 40)/10)",
    "bm = 4*exp(-(v + 65)/18)",
    "ah = 0.07*exp(-(v + 65)/20)",
    "bh = 1/(1 + exp(-(v + 35)/10))",
    "an = 0.1*exprelr(-(v + 55)/10)",
    "bn = 0.125*exp(-(v + 65)/80)",
]
PAIRS = [
    *(
        (f"m{i}h{j}", f"m{i + 1}h{j}", f"{3 - i}*am", f"{i + 1}*bm", 3770)
        for j in (0, 1)
        for i in range(3)
    ),
    *((f"m{i}h0", f"m{i}h1", "ah", "bh", 3770) for i in range(4)),
    *((f"n{i}", f"n{i + 1}", f"{4 - i}*an", f"{i + 1}*bn", 1131) for i in range(4)),
]


def binomial(gate, power, n):
    return "*".join([str(comb(power, n)), *[gate] * n, *[f"(1 - {gate})"] * (power - n)])


def mechanism():
    shares = {
        f"m{i}h{j}": f"{binomial('m', 3, i)}*{binomial('h', 1, j)}"
        for j in (0, 1)
        for i in range(4)
    } | {f"n{i}": binomial("n", 4, i) for i in range(5)}
    flows, gains = [], dict.fromkeys(shares, "0")
    for e, (a, b, forth, back, count) in enumerate(PAIRS):
        flows += [
            f"f{e} = {forth}*{a} - {back}*{b}",
            f"s{e} = sqrt(fabs({forth}*{a} + {back}*{b})/{count})",
        ]
        gains[a] += f" - f{e} - s{e}*W{e}"
        gains[b] += f" + f{e} + s{e}*W{e}"
    rates, pairs = "am, bm, ah, bh, an, bn", range(len(PAIRS))
    blocks = {
        "NEURON": ["SUFFIX diffusion", "NONSPECIFIC_CURRENT i"],
        "STATE": shares,
        "WHITE_NOISE": [f"W{e}" for e in pairs],
        "INITIAL": [
            f"LOCAL {rates}, m, h, n",
            *RATES,
            *(f"{x} = a{x}/(a{x} + b{x})" for x in "mhn"),
            *(f"{state} = {share}" for state, share in shares.items()),
        ],
        "BREAKPOINT": [
            "SOLVE states METHOD stochastic",
            "i = 0.12*m3h1*(v - 50) + 0.036*n4*(v + 77) + 0.0003*(v + 54.4)",
        ],
        "DERIVATIVE states": [
            f"LOCAL {rates}, {', '.join(f'f{e}, s{e}' for e in pairs)}",
            *RATES,
            *flows,
            *(f"{state}' = {gain}" for state, gain in gains.items()),
        ],
    }
    return "".join("\n".join([f"{name} {{", *lines, "}\n"]) for name, lines in blocks.items())


def compiled():
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "mod").mkdir()
        (Path(folder) / "mod/diffusion.mod").write_text(mechanism())
        build = Path(sys.executable).with_name("arbor-build-catalogue")
        # It calls python again, by name.
        os.environ["PATH"] = f"{build.parent}{os.pathsep}{os.environ['PATH']}"
        subprocess.run(
            [sys.executable, build, "own", "mod"], cwd=folder, check=True, stdout=sys.stderr
        )
        return arbor.load_catalogue(f"{folder}/own-catalogue.so")


class Recipe(arbor.recipe):
    def __init__(self):
        super().__init__()
        self.properties = arbor.neuron_cable_properties()  # 6.3 degrees, 35.4 ohm cm, -65 mV
        if noisy:
            self.properties.catalogue.extend(compiled(), "")

    def num_cells(self):
        return CELLS

    def cell_kind(self, gid):
        return arbor.cell_kind.cable

    def global_properties(self, kind):
        return self.properties

    def probes(self, gid):
        return [arbor.cable_probe_membrane_voltage("(location 0 0.705)", "far")]

    def cell_description(self, gid):
        tree = arbor.segment_tree()
        tree.append(arbor.mnpos, arbor.mpoint(0, 0, 0, 0.5), arbor.mpoint(2000, 0, 0, 0.5), tag=1)
        membrane = arbor.density("diffusion") if noisy else arbor.density("hh", {"el": -54.4})
        decor = arbor.decor().paint("(all)", membrane)
        decor.place("(location 0 0.005)", arbor.i_clamp(1 * units.ms, 0.2 * units.ms, 1 * units.nA))
        policy = arbor.cv_policy_fixed_per_branch(COMPARTMENTS)
        return arbor.cable_cell(tree, decor, arbor.label_dict(), policy)


recipe, context = Recipe(), arbor.context(threads=1)
hints = {arbor.cell_kind.cable: arbor.partition_hint(cpu_group_size=CELLS)}
groups = arbor.partition_load_balance(recipe, context, hints)


def work(seed):
    simulation = arbor.simulation(recipe, context, groups, seed=seed)
    before = cpu_seconds()
    simulation.run(DURATION * units.ms, DT * units.ms)
    seconds = cpu_seconds() - before
    simulation.reset()  # sampling is not timed
    handles = [
        simulation.sample((i, "far"), arbor.regular_schedule(DT * units.ms)) for i in range(CELLS)
    ]
    simulation.run(4.5 * units.ms, DT * units.ms)
    traces = (simulation.samples(handle)[0][0].T for handle in handles)
    return seconds / (CELLS * COMPARTMENTS * DURATION / DT), [
        t[np.argmax(v > 0)] for t, v in traces
    ]


serve(work)
