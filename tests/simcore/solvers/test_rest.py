"""`initial.voltage: rest`."""

import numpy as np
import pytest
from scipy.optimize import brentq

import simcore
from tests.support import codes

REST = {"initial": {"voltage": "rest"}, "method": "deterministic", "dt": 0.01, "duration": 50}
REST["record"] = {"traces": 1}
POOL = {
    "currents": {"leak": "0.1 * (v + 50)"},
    "variables": {"ca": {"initial": 1e-5, "rate": "-2e-5 * current.cal - (ca - 5e-5) / 80"}},
    "channels": {
        "cal": {
            "count": 50,
            "conductance": 0.05,
            "reversal": "nernst(ca, 2, 2, 24)",
            "gates": {"m": {"inf": "1 / (1 + exp(-(v + 40) / 9))", "tau": 1}},
        },
        "sk": {
            "count": 50,
            "conductance": 0.3,
            "reversal": -90,
            "gates": {"z": {"inf": "ca^4 / (ca^4 + 0.0008^4)", "tau": 5}},
        },
    },
}


@pytest.mark.parametrize(
    "settings",
    [
        {"model": "hodgkin_huxley", "parameters": {"e_l": -70, "temperature": 20}},
        {"model": "hodgkin_huxley", "channels": {"na": 0}},
        {"model": "morris_lecar"},
        {"model": "lif_refractory"},
        {"model": POOL},
    ],
)
def test_a_cell_that_starts_at_rest_stays_there(settings):
    assert np.ptp(simcore.simulate(**settings, **REST).traces["v"]) < 1e-7


def test_of_two_rests_it_is_the_one_nearer_to_the_models_start():
    def current(v):
        return (v + 70) * (v + 50) * (v + 20) / 1000 + 0.5

    for start, bracket in ((-60, (-80, -60)), (-30, (-30, -10))):
        model = {
            "initial_voltage": start,
            "currents": {"x": "(v + 70) * (v + 50) * (v + 20) / 1000 + 0.5"},
        }
        assert simcore.simulate(model=model, **REST).traces["v"][0] == pytest.approx(
            brentq(current, *bracket)
        )


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"model": "hodgkin_huxley", "parameters": {"e_l": 20}}, r"at -\d+\.\d+ mV is unstable"),
        ({"model": {"currents": {"x": 1}}}, "balance at no voltage"),
        (
            {"model": {"currents": {"x": "v + 40"}, "spike": {"threshold": -50, "reset": -70}}},
            "-40.00 mV is above the threshold",
        ),
    ],
)
def test_a_cell_without_a_stable_rest_is_refused_with_the_reason(settings, reason):
    with pytest.raises(
        simcore.SettingError, match=f"initial.voltage: .*no stable rest: .*{reason}"
    ):
        simcore.simulate(**settings, **REST)


def test_it_mends_a_start_that_fires():
    settings = {"model": "hodgkin_huxley", "parameters": {"e_l": -54.4}} | REST
    assert "start_fires" in codes(simcore.simulate(**settings | {"initial": {"voltage": -80}}))
    assert not simcore.simulate(**settings).trials["spike_count"].any()


LEAK = {"currents": {"leak": "0.1 * (v + 65) + 0.1 * x"}}
BINDING = "0.1 * ca * x - 0.02 * bound"
BUFFERED = {
    "ca": {"initial": 0.05, "rate": f"(0.1 - ca) / 20 - ({BINDING})"},
    "x": {"initial": 30, "rate": f"-({BINDING})"},
}


@pytest.mark.parametrize(
    ("variables", "x"),
    [
        ({"a": {"initial": 1, "rate": "0.1 * (x - a)"}, "x": {"rate": "0.1 * (a - x)"}}, 0.5),
        (BUFFERED | {"bound": {"rate": BINDING}}, 20),
        ({"x": {"initial": 0.6, "rate": "x * (1 - x) * (x - 0.5)"}}, 1),
        ({"x": {"rate": "(5 - x) / 1e7"}, "charge": {"rate": "v"}}, 5),
        ({"x": {"rate": "0.001 * (v + 70)"}}, 5),
    ],
    ids=["conserved", "buffer", "bistable", "slow", "integral feedback"],
)
def test_the_variables_rest_where_they_would_come_to(variables, x):
    found = simcore.simulate(model=LEAK | {"variables": variables}, **REST).traces["v"]
    assert found == pytest.approx(-65 - x, abs=1e-7)


def test_under_a_clamp_the_variables_settle_at_the_holding_voltage():
    opened = simcore.simulate(model=POOL, clamp={"holding": -20}, **REST).traces["open.sk"]
    assert opened[0] > 49 and np.ptp(opened) < 1e-7
