"""Channels that an agonist opens, and the range over which their rates are checked."""

import numpy as np
import pytest

import simcore
from tests.support import assert_agrees, case, codes

CLAMP = {"holding": -70}


def receptor(opening, count=100, **more):
    channel = {"count": count, "conductance": 1, "reversal": 0, "states": {"shut": 0, "open": 1}}
    steps = [("shut", "open", opening), ("open", "shut", 0.2)]
    channel["transitions"] = [{"from": a, "to": b, "rate": rate} for a, b, rate in steps]
    return {"inputs": {"dose": 0.05}, "channels": {"r": channel}, **more}


def test_a_stimulus_that_the_model_reads_acts_under_a_clamp():
    moments = simcore.simulate(**case("agonist_under_clamp_refused")).tables["moments"]
    at = moments["time"] == 6
    error = np.sqrt(moments["open.r.variance"][at] / 200)
    assert_agrees(moments["open.r.mean"][at], error, 100 * -np.expm1(-1.2) / 1.2)


@pytest.mark.parametrize("method", ["exact", "rtc", "markov", "langevin"])
def test_an_input_adds_to_its_resting_value(method):
    inputs = {"dose": {"kind": "pulse", "start": 2, "width": 3, "amplitude": 0.75}}
    settings = {"model": receptor("dose"), "inputs": inputs, "clamp": CLAMP, "record": {"every": 1}}
    result = simcore.simulate(**settings, method=method, dt=0.002, duration=10, trials=1000)
    t = result.tables["moments"]["time"]
    share = 0.2 + 0.6 * -np.expm1(-np.clip(t - 2, 0, 3)) * np.exp(-0.25 * np.maximum(t - 5, 0))
    variance = 100 * share * (1 - share)
    assert_agrees(result.tables["moments"]["open.r.mean"], np.sqrt(variance / 1000), 100 * share)
    assert_agrees(
        result.tables["moments"]["open.r.variance"], variance * np.sqrt(2 / 999), variance
    )
    assert not result.flags


def test_steady_noise_is_flagged_where_an_input_moves_the_rates():
    inputs = {"dose": {"kind": "sine", "amplitude": 1, "offset": 1, "period": 5}}
    settings = {"model": receptor("dose"), "inputs": inputs, "clamp": CLAMP, "duration": 10}
    assert "steady_noise" in codes(simcore.simulate(**settings, method="langevin_steady", dt=0.002))


def test_a_rate_that_an_input_makes_negative_is_refused():
    inputs = {"dose": {"kind": "pulse", "width": 1, "amplitude": -1}}
    with pytest.raises(simcore.SettingError, match=r"transitions.0.rate: .* with dose = -0.95"):
        simcore.simulate(
            model=receptor("dose"), inputs=inputs, clamp=CLAMP, method="exact", duration=5
        )


def test_a_rate_is_checked_only_where_the_voltage_can_go():
    model = receptor("(v + 80) / 100", currents={"leak": "v + 65"})
    settings = {"model": model, "method": "exact", "duration": 1}
    for safe in ({}, {"clamp": {"holding": -70, "voltage": 150}}):
        assert not simcore.simulate(**settings, **safe).trials["failed"].any()
    for unsafe in (
        {"clamp": CLAMP | {"voltage": -81}},
        {"stimulus": {"kind": "constant", "amplitude": -16}},
    ):
        with pytest.raises(simcore.SettingError, match=r"gives -0.01 at -81 mV"):
            simcore.simulate(**settings, **unsafe)


def test_an_input_is_not_refused_for_bounds_that_it_never_meets():
    half_wave = {"dose": {"kind": "sine", "amplitude": 2, "period": 4, "start": 1, "stop": 3}}
    assert not simcore.simulate(
        model=receptor("dose"), inputs=half_wave, clamp=CLAMP, method="exact", duration=5
    ).flags


@pytest.mark.parametrize("integrator", ["exponential", "staggered"])
def test_a_pool_that_empties_in_one_step_stays_at_zero(integrator):
    model = receptor("0.2 + ca^1.7", 3, variables={"ca": {"rate": "(0.37 * open.r - ca) / 1e-4"}})
    found = simcore.simulate(
        model=model,
        clamp=CLAMP,
        method="markov",
        integrator=integrator,
        dt=0.01,
        duration=99,
        trials=8,
    )
    assert not found.trials["failed"].any()
