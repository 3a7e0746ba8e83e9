"""A point's equations, read straight from its settings. Formulas are run by Python itself."""

import ast
import itertools
import math
from functools import reduce
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import yaml
from scipy.linalg import null_space

MODELS = Path(__file__).parents[2] / "simcore" / "models" / "built_in"
SAME = ["log", "log10", "sqrt", "sin", "cos", "tanh", "cosh", "sinh", "pi"]
FOR_NUMBERS = {name: getattr(math, name) for name in SAME} | {
    "exp": lambda x: math.exp(min(x, 700)),
    "where": lambda test, a, b: a if test else b,
    "And": lambda a, b: bool(a and b),
    "Or": lambda a, b: bool(a or b),
    # A solver's trial step may take a concentration a hair below zero.
    "pow": lambda x, n: (max(x, 0) if n % 1 else x) ** n,
}
FOR_ARRAYS = {name: getattr(np, name) for name in [*SAME, "where"]} | {
    "exp": lambda x: np.exp(np.minimum(x, 700)),
    "min": np.minimum,
    "max": np.maximum,
    "And": np.logical_and,
    "Or": np.logical_or,
    "pow": lambda x, n: (np.maximum(x, 0) if n % 1 else x) ** n,
}


class AsCalls(ast.NodeTransformer):
    def call(self, name, *args):
        return ast.Call(ast.Name(name, ast.Load()), list(args), [])

    def visit_BoolOp(self, node):
        values = map(self.visit, node.values)
        return reduce(lambda a, b: self.call(type(node.op).__name__, a, b), values)

    def visit_BinOp(self, node):
        self.generic_visit(node)
        return self.call("pow", node.left, node.right) if isinstance(node.op, ast.Pow) else node


def formula(text):
    tree = AsCalls().visit(ast.parse(str(text).replace("^", "**"), mode="eval"))
    return compile(ast.fix_missing_locations(tree), "formula", "eval")


def rates_of(gate):
    if "alpha" in gate:
        return gate["alpha"], gate["beta"]
    return f"({gate['inf']}) / ({gate['tau']})", f"(1 - ({gate['inf']})) / ({gate['tau']})"


def chain_of_gates(gates):
    """A state is how many subunits of each gate are open, and the last state conducts."""
    states = list(itertools.product(*(range(gate.get("power", 1) + 1) for gate in gates)))
    moves = []
    for state, (g, gate) in itertools.product(states, enumerate(gates)):
        shut = gate.get("power", 1) - state[g]
        for change, ways, rate in zip((1, -1), (shut, state[g]), rates_of(gate), strict=True):
            if ways:
                target = (*state[:g], state[g] + change, *state[g + 1 :])
                moves.append((states.index(state), states.index(target), ways, rate))
    return [0] * (len(states) - 1) + [1], moves


def chain_of_states(channel):
    names = list(channel["states"])
    moves = [
        (names.index(step["from"]), names.index(step["to"]), 1, step["rate"])
        for step in channel["transitions"]
    ]
    return list(channel["states"].values()), moves


class Chain:
    """`size` units that follow one Markov chain. The conductance goes as their share to `power`."""

    def __init__(self, shares, moves, size, power=1):
        self.shares, self.moves = np.array(shares, float), moves
        self.size, self.power = size, power
        self.rates = {rate: formula(rate) for *_, rate in moves}

    def generator(self, at, shape=()):
        q = np.zeros((*shape, len(self.shares), len(self.shares)))
        rates = {text: at(rate) for text, rate in self.rates.items()}
        for i, j, ways, rate in self.moves:
            q[..., i, j] += ways * rates[rate]
            q[..., i, i] -= ways * rates[rate]
        return q

    def steady_state(self, at):
        weights = np.abs(null_space(self.generator(at).T)[:, 0])
        return weights / weights.sum()


def read_channel(channel, count, uncoupled):
    gates = channel.get("gates", {}).values()
    kinetic = [gate for gate in gates if "alpha" in gate or "tau" in gate]
    fast = [f"({gate['inf']})^{gate.get('power', 1)}" for gate in gates if gate not in kinetic]
    if "states" in channel:
        chains = [Chain(*chain_of_states(channel), count)]
    elif uncoupled:
        powers = [gate.get("power", 1) for gate in kinetic]
        chains = [
            Chain(*chain_of_gates([gate | {"power": 1}]), count * n, n)
            for gate, n in zip(kinetic, powers, strict=True)
        ]
    else:
        chains = [Chain(*chain_of_gates(kinetic), count)]
    return SimpleNamespace(
        count=count,
        chains=chains,
        instantaneous=formula(" * ".join(fast) or 1),
        conductance=formula(channel["conductance"]),
        reversal=formula(channel["reversal"]),
    )


def polyline(points, before, t):
    return np.interp(t, *zip(*points, strict=True), left=before)


def second_phase(part):
    begins = part["width"] + part.get("gap", 0)
    return begins, begins + part["width"] * part.get("ratio", 1) * ("shape" in part)


def pulse_shape(part, since):
    begins, ends = second_phase(part)
    return (since < part["width"]) - (begins <= since < ends) / part.get("ratio", 1)


def current_of(part, t):
    amplitude, since = part.get("amplitude"), t - part.get("start", 0)
    if t >= part.get("stop", math.inf) or (since < 0 and part["kind"] != "ramp"):
        return 0
    match part["kind"]:
        case "constant":
            return amplitude
        case "pulse":
            return amplitude * pulse_shape(part, since)
        case "train":
            pulse, phase = divmod(since, part["period"])
            return amplitude * (pulse < part.get("count", math.inf)) * pulse_shape(part, phase)
        case "sine":
            angle = math.tau * since / part["period"] + part.get("phase", 0)
            return part.get("offset", 0) + amplitude * math.sin(angle)
        case "ramp":
            return part.get("offset", 0) + amplitude * min(max(since / part["width"], 0), 1)
        case "table":
            return polyline(part["points"], 0, since)
    return 0


def edges_of(part, duration):
    start = part.get("start", 0)
    starts = np.arange(start, duration, part["period"]) if part["kind"] == "train" else [start]
    lengths = [part["width"], *second_phase(part)] if "width" in part else []
    ends = [t + length for t in starts for length in lengths]
    return [*starts, *ends, *(start + t for t, _ in part.get("points", ())), part.get("stop", 0)]


class Dotted:
    def __init__(self, find):
        self.find = find

    def __getattr__(self, name):
        return self.find(name)


class Names(dict):
    """A definition is worked out when it is first read."""

    def __init__(self, values, definitions):
        super().__init__(values)
        self.definitions = definitions

    def __missing__(self, name):
        self[name] = self(self.definitions[name])
        return self[name]

    def __call__(self, code):
        return eval(code, {}, self)


def listed(parts):
    return parts if isinstance(parts, list) else [parts] * bool(parts)


class Cell:
    def __init__(self, settings):
        model = settings["model"]
        if isinstance(model, str):
            model = yaml.safe_load((MODELS / f"{model}.yaml").read_text())
        given = model.get("parameters", {}) | settings.get("parameters", {})
        self.parameters = {name: float(x) for name, x in given.items()}
        self.definitions = {name: formula(x) for name, x in model.get("definitions", {}).items()}
        self.duration, self.burn_in = settings["duration"], settings.get("burn_in", 0)
        self.capacitance = self.fixed(model.get("capacitance", 1))
        self.spike = {name: self.fixed(x) for name, x in model.get("spike", {}).items()}
        self.variables = {
            name: SimpleNamespace(
                initial=self.fixed(x.get("initial", 0)),
                rate=formula(x["rate"]),
                on_spike=formula(x.get("on_spike", name)),
            )
            for name, x in model.get("variables", {}).items()
        }
        self.currents = {name: formula(x) for name, x in model.get("currents", {}).items()}
        counts, uncoupled = settings.get("channels", {}), settings.get("subunits") == "uncoupled"
        self.channels = {
            name: read_channel(
                x, counts.get(name, x["count"]) if isinstance(counts, dict) else counts, uncoupled
            )
            for name, x in model.get("channels", {}).items()
        }
        self.chains = [chain for channel in self.channels.values() for chain in channel.chains]
        equations = [model.get(key) for key in ("currents", "variables", "channels", "definitions")]
        self.injects = "stimulus" not in str(equations)
        self.parts, self.resting = (
            listed(settings.get("stimulus")),
            {"stimulus": 0, **model.get("inputs", {})},
        )
        self.signals = {name: listed(x) for name, x in settings.get("inputs", {}).items()}
        self.signals["stimulus"] = self.parts
        edges = [
            t for parts in self.signals.values() for x in parts for t in edges_of(x, self.duration)
        ]
        self.measures = {
            name: self.measure(**x) for name, x in settings.get("measures", {}).items()
        }
        edges += [t for x in self.measures.values() for t in x.window]
        self.clamp = settings.get("clamp")
        self.first_voltage = self.fixed(model.get("initial_voltage", -65))
        self.first_voltage = settings.get("initial", {}).get("voltage", self.first_voltage)
        if self.clamp:
            self.first_voltage, self.spike = self.clamp["holding"], {}
            self.command = self.clamp.get("waveform") or [[0, self.clamp["voltage"]]]
            edges += [t for t, _ in self.command]
        inside = (round(t, 12) for t in edges if t < self.duration)
        self.edges = sorted({0, self.burn_in, *inside, self.duration})

    def fixed(self, text):
        return Names(FOR_NUMBERS | self.parameters, self.definitions)(formula(text))

    def measure(self, **keys):
        window = keys.pop("from", self.burn_in), keys.pop("to", self.duration)
        ((kind, text),) = keys.items()
        return SimpleNamespace(kind=kind, formula=formula(text), window=window)

    def clamped(self, t):
        return polyline(self.command, self.first_voltage, t)

    def at(self, t, v, variables, occupancies=None):
        """What evaluates a formula in this state. Without `occupancies`, the inputs are at rest."""
        values = (FOR_ARRAYS if np.ndim(v) else FOR_NUMBERS) | {"t": t, "v": v} | self.parameters
        values |= dict(zip(self.variables, variables, strict=True)) | self.resting
        for name, parts in self.signals.items() if occupancies is not None else ():
            values[name] += sum(current_of(part, t) for part in parts)
        at = Names(values, self.definitions)

        def share(name):
            return dict(zip(self.channels, self.shares(at, occupancies), strict=True))[name]

        def current(name):
            if name in self.currents:
                return at(self.currents[name])
            channel = self.channels[name]
            return at(channel.conductance) * share(name) * (v - at(channel.reversal))

        at["open"], at["current"] = (
            Dotted(lambda x: self.channels[x].count * share(x)),
            Dotted(current),
        )
        return at

    def first_laws(self):
        at = self.at(0, self.first_voltage, [x.initial for x in self.variables.values()])
        return [chain.steady_state(at) for chain in self.chains]

    def shares(self, at, occupancies):
        """The conducting share of each channel type, from the share of each chain in each state."""
        of_chain = dict(zip(self.chains, occupancies, strict=True))
        return [
            at(channel.instantaneous)
            * math.prod((of_chain[chain] @ chain.shares) ** chain.power for chain in channel.chains)
            for channel in self.channels.values()
        ]

    def slopes(self, at, v, shares):
        """Of the voltage and of each variable."""
        current = self.injects * at["stimulus"] - sum(map(at, self.currents.values()))
        for channel, share in zip(self.channels.values(), shares, strict=True):
            current = current - at(channel.conductance) * share * (v - at(channel.reversal))
        return [current / self.capacitance, *(at(x.rate) for x in self.variables.values())]
