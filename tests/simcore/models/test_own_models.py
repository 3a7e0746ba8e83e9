"""Models that users write: their faults, and large or stiff schemes."""

import numpy as np
import pytest
from scipy.linalg import expm, null_space

import simcore
from simcore.methods import methods
from simcore.models.schema import built_in
from tests.support import SQUID, assert_agrees, codes, mean_and_error, one_point

FAMILIES = ["exact", "markov", "binomial", "langevin"]


def scheme(states, transitions, count=200):
    steps = [{"from": a, "to": b, "rate": rate} for a, b, rate in transitions]
    channel = {
        "count": count,
        "conductance": 1,
        "reversal": 0,
        "states": states,
        "transitions": steps,
    }
    return {"channels": {"x": channel}}


def assert_follows_its_generator(states, transitions, method, dt, duration, trials=400):
    """`transitions` have a rate at 0 mV and an e-fold voltage. The clamp steps from -30 to 20."""
    names, shares = list(states), np.array(list(states.values()))

    def generator(v):
        q = np.zeros((len(names), len(names)))
        for a, b, rate, scale in transitions:
            q[names.index(a), names.index(b)] += rate * np.exp(v / scale)
        return q - np.diag(q.sum(axis=1))

    start = null_space(generator(-30).T)[:, 0]
    p = np.array(
        [start / start.sum() @ expm(generator(20) * t) for t in np.linspace(0, duration, 5)]
    )
    mean, variance = 200 * p @ shares, 200 * (p @ shares**2 - (p @ shares) ** 2)
    result = simcore.simulate(
        model=scheme(
            states, [(a, b, f"{rate} * exp(v / {scale})") for a, b, rate, scale in transitions]
        ),
        method=method,
        dt=dt,
        duration=duration,
        trials=trials,
        clamp={"holding": -30, "voltage": 20},
        record={"every": duration / 4},
    )
    found, spread = (result.tables["moments"][f"open.x.{x}"] for x in ("mean", "variance"))
    assert np.ptp(mean) > 10
    # Steady-state noise may have another variance, but never more than this.
    assert_agrees(found, np.sqrt(variance.max() / trials), mean)
    error = np.sqrt((2 * variance**2 + variance) / trials)
    if method == "deterministic":
        assert not spread.any()
    elif method == "langevin_ou":
        # It begins with the right variance and goes on with another, for which it is flagged.
        assert_agrees(spread[0], error[0], variance[0])
        assert "steady_noise" in codes(result)
    else:
        assert_agrees(spread, error, variance)


@pytest.mark.parametrize("method", methods())
def test_a_one_way_cycle_with_a_half_open_state_runs_under_every_method(method):
    cycle = [("closed", "half", 0.3, 25), ("half", "open", 2, 1e9), ("open", "closed", 0.7, -80)]
    assert_follows_its_generator({"closed": 0, "half": 0.5, "open": 1}, cycle, method, 0.002, 4)


@pytest.mark.parametrize("method", FAMILIES)
def test_26_states_and_72_transitions(method):
    states = {f"{row}{i}": float(row == "a" and i > 8) for row in "ab" for i in range(13)}
    links = [(f"{row}{i}", f"{row}{i + 1}") for row in "ab" for i in range(12)]
    links += [(f"a{i}", f"b{i}") for i in range(12)]
    transitions = [(a, b, 2 + i / 20, 30 + i) for i, (a, b) in enumerate(links)]
    transitions += [(b, a, 1 + i / 30, -40 - i) for i, (a, b) in enumerate(links)]
    assert (len(states), len(transitions)) == (26, 72)
    assert_follows_its_generator(states, transitions, method, 0.002, 4)


STIFF = [
    ("a", "b", 1e3, 1e9),
    ("b", "a", 500, 1e9),
    ("b", "c", 0.5, 20),
    ("c", "b", 0.5, -20),
    ("c", "d", 1e-5, 1e9),
    ("d", "c", 1e-4, 1e9),
]


@pytest.mark.parametrize(
    ("method", "dt"), [("exact", 1), ("markov", 0.01), ("binomial", 0.01), ("langevin", 2e-4)]
)
def test_rates_over_eight_decades(method, dt):
    assert_follows_its_generator({"a": 0, "b": 0, "c": 1, "d": 0}, STIFF, method, dt, 2, trials=64)


def test_a_step_too_long_for_a_stiff_scheme_fails_its_trials():
    model = scheme({"a": 0, "b": 0, "c": 1, "d": 0}, [step[:3] for step in STIFF])
    result = simcore.simulate(
        model=model, method="langevin", dt=0.01, duration=2, clamp={"holding": 0}, trials=8
    )
    assert result.trials["failure"].all()


def test_hodgkin_huxley_as_explicit_schemes_agrees_with_the_built_in():
    model = built_in("hodgkin_huxley").plain()
    (m, h), (n,) = (model["channels"][name]["gates"].values() for name in ("na", "k"))

    def ladder(gate, label):
        top = gate.get("power", 1)
        for i in range(top):
            yield label(i), label(i + 1), f"{top - i} * ({gate['alpha']})"
            yield label(i + 1), label(i), f"{i + 1} * ({gate['beta']})"

    sodium = [s for j in (0, 1) for s in ladder(m, lambda i, j=j: f"m{i}h{j}")]
    sodium += [s for i in range(4) for s in ladder(h, lambda j, i=i: f"m{i}h{j}")]
    for name, steps, top in (("na", sodium, "m3h1"), ("k", list(ladder(n, "n{}".format)), "n4")):
        written = scheme({a: float(a == top) for a, _, _ in steps}, steps)["channels"]["x"]
        del model["channels"][name]["gates"]
        model["channels"][name] |= {key: written[key] for key in ("states", "transitions")}
    settings = SQUID | {"channels": {"na": 1500, "k": 450}, "duration": 1000, "trials": 96}
    ours, theirs = (
        simcore.simulate(**settings | change).trials for change in ({}, {"model": model})
    )
    for measure in ("spike_count", "v_mean"):
        assert_agrees(*mean_and_error(ours[measure]), *mean_and_error(theirs[measure]))


TWO = {"c": 0, "o": 1}


@pytest.mark.parametrize(
    ("model", "place", "words"),
    [
        (
            scheme(TWO, [("c", "o", "k_on"), ("o", "c", 1)]),
            "transitions.0.rate",
            "unknown name 'k_on'",
        ),
        (scheme(TWO, [("c", "o", 1), ("o", "cc", 1)]), "transitions.1.to", "did you mean 'c'"),
        (
            scheme(TWO | {"i": 0}, [("c", "o", 1), ("o", "c", 1), ("i", "c", 1)]),
            "states.i",
            "cannot be reached",
        ),
        (
            scheme(TWO | {"i": 0}, [("c", "o", 1), ("c", "i", 1)]),
            "channels.x",
            "no unique steady state",
        ),
        (scheme(TWO, [("c", "o", "0.1 * v"), ("o", "c", 1)]), "transitions.0.rate", "at -65 mV"),
        (
            scheme(TWO, [("c", "o", 1), ("o", "c", "1 / (v + 10)^2")]),
            "transitions.1.rate",
            "inf at -10 mV",
        ),
        (
            scheme(TWO, [("c", "o", "__import__('os')"), ("o", "c", 1)]),
            "transitions.0.rate",
            "unknown function",
        ),
    ],
)
def test_faults_are_named_with_their_place(model, place, words):
    with pytest.raises(simcore.SettingError, match=words) as caught:
        simcore.simulate(model=model, method="exact", duration=1)
    assert caught.value.faults[0].setting.startswith("model.channels.x")
    assert caught.value.faults[0].setting.endswith(place)


def test_no_text_of_the_users_reaches_the_kernel():
    nasty = "sentinel'\nimport os"
    model = scheme({nasty: 0, "o": 1}, [(nasty, "o", "sentinel * exp(v)"), ("o", nasty, 1)])
    model = {
        "name": nasty,
        "parameters": {"sentinel": 1},
        "channels": {"sentinel": model["channels"]["x"]},
    }
    source = simcore.kernel_source(model=model, method="exact", duration=1)
    assert "parameter0" in source and "sentinel" not in source


@pytest.mark.parametrize("upswing", ["slope * exp((v + 50) / slope)", "0 * exp((v + 50) / 0)"])
def test_a_division_by_zero_with_no_limit_is_refused(upswing):
    settings = one_point("adex_zero_slope", method="exact")
    settings["model"]["currents"]["upswing"] = upswing
    with pytest.raises(simcore.SettingError, match=r"currents\.upswing.* by zero"):
        simcore.simulate(**settings)


@pytest.mark.parametrize("current", ["1 / (1 + (2 / c)^1.5)", "where(c > 0, c * exp(v / c), 0)"])
def test_a_division_by_zero_with_a_limit_runs(current):
    model = {"parameters": {"c": 0}, "currents": {"x": current}}
    result = simcore.simulate(model=model, method="exact", duration=1)
    assert result.trials["v_mean"] == pytest.approx(-65)


def test_a_channel_that_starts_closed_can_open():
    settings = one_point("initial_closed_is_inactivated")
    closed, named = (
        simcore.simulate(**settings | {"initial": {"channels": {"na": {state: 1000}}}}).trials
        for state in ("closed", "m0h1")
    )
    assert closed["spike_count"].all() and (closed["v_mean"] == named["v_mean"]).all()


def test_a_channel_that_opens_on_hyperpolarisation_starts_closed_too():
    gate = {"inf": "1 / (1 + exp((v + 80) / 6))", "tau": 100}
    channel = {"count": 9, "conductance": 1, "reversal": -30, "gates": {"q": gate}}
    result = simcore.simulate(
        model={"channels": {"h": channel}},
        method="exact",
        duration=1,
        initial={"channels": {"h": {"closed": 9}}},
        record={"traces": 1},
    )
    assert result.traces["open.h"][0] == 0
