"""Formulas drawn at random: the lanes agree with numpy, and interval bounds hold their values."""

import numpy as np
import pytest

from simcore.algebra.evaluation import Bounds, Evaluator, TracedEvaluator
from simcore.algebra.exponentials import shared_exponentials
from simcore.algebra.limits import with_limits
from simcore.algebra.parser import parse, substitute
from simcore.lanes import Program
from simcore.lanes.compiler import compile_program
from simcore.lanes.intervals import Interval

WIDTH, BOXES, FORMULAS = 8, 400, 12
NAMES = ["v", "c", "n"]
FORMS = [
    *(f"({{}} {op} {{}})" for op in ("+", "-", "*", "/", "*", "/", "<", ">=", "and", "or")),
    *(f"{name}({{}})" for name in ("exp", "log", "sqrt", "abs", "tanh", "cosh", "-", "not")),
    *("floor({})", "ceil({})"),
    *("min({}, {})", "max({}, {})", "where({} > {}, {}, {})", "({})^2", "({})^-3", "({})^n"),
]
LEAVES = ["v", "v / 20", "c", "c", "n", "0.5", "-3", "sin(v)", "cos(c)", "exp(v / 10)"]
LEAVES += ["exp(-v / 40)", "removable", "(v + 40) / (v + 90)"]
KNOWN = ["2 * c^n", "1 / (1 + (0.5 / c)^n)", "c * log(c + 1) / c", "exp(-1 / c)", "0.5 * c / c"]
KNOWN += ["v * (c - 2 * exp(-v / 13)) / (1 - exp(-v / 13))", "(v + 40) / (v + 90)"]
SEEDS = [*range(3), *(pytest.param(n, marks=pytest.mark.validation) for n in range(3, 100))]


def formulas(rng):
    def draw(depth):
        if not depth or rng.random() < 0.15:
            return rng.choice(LEAVES)
        return "(" + rng.choice(FORMS).format(*(draw(depth - 1) for _ in range(4))) + ")"

    def guarded(text):
        return with_limits(parse(text, NAMES), dict.fromkeys(NAMES, 1.0))

    names = {x: parse(x, NAMES) for x in NAMES}
    names["removable"] = guarded("(v + 40) / (1 - exp(-(v + 40) / 10))")
    drawn = {x: substitute(x, names) for x in (draw(3) for _ in range(FORMULAS))}
    return {x: guarded(x) for x in KNOWN} | drawn


def in_lanes(trace, **inputs):
    """[output, case]. `trace` gives the outputs from a program whose first rows are the inputs."""
    k = Program()
    k.append(trace(k, **{name: k.given(name).get() for name in inputs}))
    kernel, found = compile_program(k, WIDTH).ctypes, []
    for block in np.split(np.array(list(inputs.values())), len(inputs["n"]) // WIDTH, axis=1):
        found.append(np.empty((k.log_fields, WIDTH)))
        arrays = block.copy(), found[-1], np.zeros(3, np.int64)
        kernel(*(a.ctypes.data_as(t) for a, t in zip(arrays, kernel.argtypes, strict=True)))
    return np.hstack(found)


def values_in_lanes(trees, **inputs):
    def trace(k, **values):
        return list(map(TracedEvaluator(values, shared_exponentials(trees)), trees))

    return in_lanes(trace, **inputs)


@pytest.mark.parametrize("seed", SEEDS)
def test_lanes_and_numpy_agree(seed):
    rng = np.random.default_rng(seed)
    trees = formulas(rng)
    inputs = {"v": rng.uniform(-100, 60, BOXES), "c": rng.normal(1, 1, BOXES)}
    inputs["n"], inputs["v"][:8] = rng.choice([0.8, 1, 2.5], BOXES), -40
    found = values_in_lanes(list(trees.values()), **inputs)
    compared = 0
    for (text, tree), ours in zip(trees.items(), found, strict=True):
        theirs, *nudged = (
            np.broadcast_to(Evaluator({k: x * scale for k, x in inputs.items()})(tree), BOXES)
            for scale in (1, 1 + 1e-12, 1 - 1e-12)
        )
        # Left out: what rounding decides, and what lies where exp saturates.
        sound = np.isclose(nudged, theirs, rtol=1e-7, atol=0, equal_nan=True).all(axis=0)
        sound &= ~(np.abs(theirs) > 1e30) & ~saturates(tree, inputs)
        np.testing.assert_allclose(ours[sound], theirs[sound], 1e-6, 1e-9, err_msg=text)
        compared += np.isfinite(theirs[sound]).sum()
    assert compared > BOXES * len(trees) / 2


def saturates(tree, inputs):
    at = Evaluator(inputs)
    at(tree)
    sizes = [np.abs(at(node.args[0])) + 0 * inputs["v"] for node in at.known if node.op == "exp"]
    return (np.reshape(sizes, (-1, BOXES)) > 70).any(axis=0)


@pytest.mark.parametrize("seed", SEEDS)
def test_bounds_hold_their_function_also_at_zero_and_at_poles(seed):
    rng = np.random.default_rng(seed)
    trees = formulas(rng)
    roots, n = list(trees.values()), rng.choice([0.8, 1, 2.5], BOXES)
    lows = {"v": rng.choice([-90.1, -40.01, -40, 0, -65, 30], BOXES)}
    lows["c"] = rng.choice([0, 0, 0, 1e-200, 0.3, -0.5], BOXES)
    highs = {k: x + rng.choice([0, 1e-9, 0.02, 0.5, 10], BOXES) for k, x in lows.items()}

    def trace(k, n, v, c, top_v, top_c):
        box = {"v": Interval(v, top_v), "c": Interval(c, top_c)}
        bounds = Bounds(box, {"n": n}, shared_exponentials(roots))
        return [end for root in roots for end in bounds.interval(root)[:2]]

    ends = in_lanes(trace, n=n, **lows, top_v=highs["v"], top_c=highs["c"])
    for share in [(0, 0), (1, 1), (0, 1), (1, 0), *rng.random((6, 2))]:
        inside = {k: x + (highs[k] - x) * u for (k, x), u in zip(lows.items(), share, strict=True)}
        inside = {k: np.minimum(x, highs[k]) for k, x in inside.items()}
        found, at = values_in_lanes(roots, n=n, **inside), Evaluator(inside | {"n": n})
        for (text, tree), x, low, high in zip(
            trees.items(), found, ends[::2], ends[1::2], strict=True
        ):
            at.known.clear()
            at(tree)
            # A comparison hides a NaN beneath it, and there the bounds say nothing.
            defined = ~np.isnan(sum(np.abs(y) for y in at.known.values()) + 0 * n) & np.isfinite(x)
            size = np.abs(np.nan_to_num(x))
            # Beside a pole, the denominator's rounding is magnified.
            slack = size * np.minimum(1e-6 + 1e-14 * size, 0.01) + 1e-12
            outside = defined & ~((low <= x + slack) & (x - slack <= high))
            i = outside.argmax()
            box = {k: (lows[k][i], inside[k][i], highs[k][i]) for k in lows}
            assert not outside.any(), f"{low[i]} <= {x[i]} <= {high[i]} in {box}: {text}"


def test_a_hill_function_has_tight_bounds_from_zero():
    def trace(k, n, top):
        bounds = Bounds({"c": Interval(top * 0.0, top)}, {"n": n})
        return bounds.interval(parse(KNOWN[1], NAMES))[:2]

    low, high = in_lanes(trace, n=np.full(WIDTH, 0.8), top=np.repeat([0, 0.5], WIDTH // 2))
    assert low == pytest.approx(0) and high == pytest.approx([0] * 4 + [0.5] * 4)
