"""The squid's sodium and potassium as single channels in NEURON's KSChan, with tabulated rates."""

import numpy as np
from neuron import h

EXPONENTIAL, LINOID, SIGMOID, TABLE = 2, 3, 4, 7
RATES = {
    "am": (LINOID, 1.0, 0.1, -40),
    "bm": (EXPONENTIAL, 4.0, -1 / 18, -65),
    "ah": (EXPONENTIAL, 0.07, -1 / 20, -65),
    "bh": (SIGMOID, 1.0, -0.1, -35),
    "an": (LINOID, 0.1, 0.1, -55),
    "bn": (EXPONENTIAL, 0.125, -1 / 80, -65),
}


def channel(name, reversal, states, pairs):
    scheme, gate, made = h.KSChan(1), None, {}
    scheme.name(name)
    scheme.ion("NonSpecific")
    scheme.iv_type(0)
    scheme.erev(reversal)
    for state in states:
        made[state] = scheme.add_ksstate(gate, state)
        gate = made[state].gate()
        made[state].frac(float(state == states[-1]))
    for source, target, *directions in pairs:
        transition = scheme.add_transition(made[source], made[target])
        transition.type(0)
        for direction, (ways, rate) in enumerate(directions):
            form, size, slope, middle = RATES[rate]
            transition.set_f(direction, form, h.Vector([ways * size, slope, middle]))
            table = [transition.f(direction, v) for v in np.linspace(-100, 60, 1601)]
            transition.set_f(direction, TABLE, h.Vector(table), -100, 60)
    scheme.single(1)
    return scheme


sodium = channel(
    "na8",
    50,
    [f"m{i}h{j}" for j in (0, 1) for i in range(4)],
    [(f"m{i}h{j}", f"m{i + 1}h{j}", (3 - i, "am"), (i + 1, "bm")) for j in (0, 1) for i in range(3)]
    + [(f"m{i}h0", f"m{i}h1", (1, "ah"), (1, "bh")) for i in range(4)],
)
steps = [(f"n{i}", f"n{i + 1}", (4 - i, "an"), (i + 1, "bn")) for i in range(4)]
potassium = channel("k5", -77, [f"n{i}" for i in range(5)], steps)
