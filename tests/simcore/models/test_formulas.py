"""What a formula may read: definitions, the time, currents and counts."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import simcore
from simcore.models.schema import built_in
from tests.support import TINY, assert_agrees, codes

GATE = {"power": 2, "inf": "1 / (1 + exp(-(v + 40) / 8))", "tau": 2}
LEAKY = {"currents": {"leak": "0.2 * (v + 65)"}}
SHUTTER = {"count": 50, "conductance": 0, "reversal": 0}
SHUTTER["gates"] = {"a": {"power": 2, "alpha": 0.6, "beta": 0.2}, "b": {"alpha": 0.1, "beta": 0.3}}


def final_voltage(model, method, duration=20, **more):
    record = {"traces": 1, "every": duration}
    return simcore.simulate(
        model=model, method=method, duration=duration, record=record, **more
    ).traces["v"][-1]


def test_definitions_in_any_order_give_the_trials_of_the_formulas_written_out():
    model = built_in("ranvier").plain()
    gate = model["channels"]["na"]["gates"]["m"]
    model["definitions"] = {"opening": "same", "same": gate["alpha"]}
    gate["alpha"] = "opening"
    ours, theirs = (simcore.simulate(**TINY | {"model": x}).trials for x in (model, "ranvier"))
    assert (ours["v_mean"] == theirs["v_mean"]).all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            {"definitions": {"a": "b", "b": "2 * c", "c": "a"}},
            r"definitions\.[abc]: .* cycle ([abc] -> ){3}",
        ),
        ({"currents": {"x": "current.x"}}, "currents.x: .*cycle"),
        ({"channels": {"k": SHUTTER | {"conductance": "current.k"}}}, "channels.k: .*cycle"),
        (
            {"definitions": {"a": "open.kk"}, "channels": {"k": SHUTTER}},
            "definitions.a: .*'open.k'",
        ),
        (
            {"definitions": {"a": "state.k.a3b0"}, "channels": {"k": SHUTTER}},
            "unknown name 'state.k.a3b0'",
        ),
        ({"definitions": {"a": 1}, "parameters": {"a": 1}}, "definitions.a: this name is taken"),
        ({"definitions": {"a": "v"}, "capacitance": "a"}, "capacitance: .*only parameters"),
        (
            {"currents": {"k": 0, "x": "current.k"}, "channels": {"k": SHUTTER}},
            "both a channel type and",
        ),
        (
            {"definitions": {f"d{i}": f"sin(d{i + 1})" for i in range(900)} | {"d900": "v"}},
            "nested deeper",
        ),
        ({"channels": {"k": SHUTTER | {"driving_force": "v"}}}, "driving_force: stands for"),
    ],
)
def test_a_mistake_is_refused_by_its_place(change, words):
    with pytest.raises(simcore.SettingError, match=words):
        simcore.simulate(model=LEAKY | change, method="exact", duration=1)


@pytest.mark.parametrize(("method", "within"), [("exact", 1e-6), ("deterministic", 0.01)])
def test_a_brief_late_input_timed_by_t_is_not_stepped_over(method, within):
    model = {"currents": {"x": "-10 * exp(-((t - 17) / 0.05)^2)"}}
    expected = -65 + 0.5 * np.sqrt(np.pi)
    assert final_voltage(model, method, dt=0.001) == pytest.approx(expected, abs=within)


def test_a_step_that_is_too_long_for_an_input_timed_by_t_is_flagged():
    model = {"currents": {"x": "-10 * exp(-((t - 17.05) / 0.005)^2)"}}
    result = simcore.simulate(model=model, method="deterministic", dt=0.1, duration=20)
    assert "unresolved_input" in codes(result)


def test_a_models_own_t_hides_the_time():
    model = {"parameters": {"t": 2}, "currents": {"x": "-t"}}
    assert final_voltage(model, "exact", 5) == pytest.approx(-55)


@pytest.mark.parametrize("force", ["nernst", "ghk"])
@pytest.mark.parametrize(
    ("method", "within"), [({"*": "deterministic", "z": "exact"}, 1e-5), ("deterministic", 0.02)]
)
def test_a_pool_that_feeds_back_on_its_channel(force, method, within):
    """The voltage passes through 0 mV, where the GHK form is 0/0."""
    own = {
        "nernst": {"reversal": "nernst(ca, 2, 2, 24)"},
        "ghk": {"driving_force": "ghk(v, ca, 2, 2, 24)"},
    }
    model = LEAKY | {
        "initial_voltage": -30,
        "variables": {"ca": {"initial": 1e-4, "rate": "-2e-4 * current.if - (ca - 1e-4) / 5"}},
        "channels": {
            "if": {"count": 9, "conductance": 1, "gates": {"m": GATE}, **own[force]},
            "z": SHUTTER,
        },
    }
    thermal = 8.314462618 * 297.15 / (2 * 96.48533212)

    def change(t, y):
        v, m, ca = y
        drive = v - thermal * np.log(2 / ca)
        if force == "ghk":
            drive = v * (ca - 2 * np.exp(-v / thermal)) / 2 / -np.expm1(-v / thermal)
        current, steady = m * m * drive, 1 / (1 + np.exp(-(v + 40) / 8))
        return [15 - 0.2 * (v + 65) - current, (steady - m) / 2, -2e-4 * current - (ca - 1e-4) / 5]

    start = [-30, 1 / (1 + np.exp(-10 / 8)), 1e-4]
    expected = solve_ivp(change, (0, 20), start, "DOP853", rtol=1e-11, atol=1e-13).y[0, -1]
    found = final_voltage(model, method, dt=0.001, stimulus={"kind": "constant", "amplitude": 15})
    assert expected > 0 and found == pytest.approx(expected, abs=within)


@pytest.mark.parametrize("subunits", ["coupled", "uncoupled"])
@pytest.mark.parametrize("method", ["exact", "binomial", "deterministic"])
def test_a_state_has_its_binomial_count(method, subunits):
    """The voltage relaxes to the count."""
    model = {"currents": {"x": "v - state.k.b0a1"}, "channels": {"k": SHUTTER}}
    settings = {"model": model, "method": method, "subunits": subunits, "dt": 0.02, "trials": 64}
    found = simcore.simulate(**settings, duration=120, burn_in=20).measures
    # The share of uncoupled subunits is itself a sample, of 100.
    expected = (
        50
        * 0.75
        * 2
        * 0.75
        * 0.25
        * (0.99 if subunits == "uncoupled" and method != "deterministic" else 1)
    )
    assert_agrees(found["v_mean"], found["v_mean_se"], expected, slack=1e-6)


@pytest.mark.parametrize("method", ["exact", "rtc", "markov"])
def test_rates_may_read_the_counts(method):
    """Each open channel helps the others to open, so the count is a birth and death process."""
    channel = {"count": 6, "conductance": 0, "reversal": 0, "states": {"R": 0, "R*": 1}}
    opening = {"from": "R", "to": "R*", "rate": "0.1 + 0.2 * state.c.'R*'"}
    channel["transitions"] = [opening, {"from": "R*", "to": "R", "rate": 1}]
    n = np.arange(7)
    law = np.cumprod([1, *((6 - n[:-1]) * (0.1 + 0.2 * n[:-1]) / n[1:])])
    settings = {"model": {"channels": {"c": channel}}, "method": method, "dt": 0.002, "trials": 64}
    found = simcore.simulate(**settings, duration=220, burn_in=20).measures
    assert_agrees(found["open.c.mean"], found["open.c.mean_se"], law @ n / law.sum())


@pytest.mark.parametrize(
    ("method", "flags"),
    [("langevin", set()), ("shielded", {"shielded_noise"}), ("langevin_ou", {"steady_noise"})],
)
def test_a_state_whose_noise_a_method_leaves_out_is_flagged(method, flags):
    model = {
        "currents": {"x": "v - state.k.b0a1 / 1000"},
        "channels": {"k": SHUTTER | {"count": 5000}},
    }
    assert codes(simcore.simulate(model=model, method=method, dt=0.01, duration=5)) == flags
