"""Each flag is raised where it is due, its advice works, and a sound point has none."""

import warnings

import numpy as np
import pytest

import simcore
from benchmarks import flags as grid
from tests.reference import mean_field
from tests.support import (
    CURRENT,
    MORRIS_LECAR,
    PULSE,
    RANVIER,
    SQUID,
    assert_agrees,
    codes,
    one_point,
)

PASSIVE = {"currents": {"leak": "0.1 * (v + 65)"}}
STEP = SQUID | {"clamp": {"holding": -90, "voltage": 30}, "duration": 5, "trials": 16}
FREE = SQUID | {"duration": 1000, "trials": 8}
EULER = {"method": "deterministic", "dt": 0.025, "duration": 10}


def timed(current):
    variables = {"t": {"rate": 1}}
    return {"model": {"variables": variables, "currents": PASSIVE["currents"] | {"x": current}}}


def pulse(**changes):
    return {"stimulus": {"kind": "pulse", "start": 5, "width": 1, "amplitude": 20} | changes}


QUICK = {"model": PASSIVE | {"variables": {"x": {"initial": 1, "rate": "-x / 0.02"}}}}
SQUARED = {"model": {"currents": {"x": "stimulus^2"}}}
SPIKE = {"stimulus": {"kind": "table", "points": [[1, 0], [1.02, 5], [1.02, 0]]}}
WHINE = {"stimulus": {"kind": "sine", "amplitude": 10, "period": 0.1}}
FAST_RAMP = {"clamp": {"holding": -90, "waveform": [[0, -90], [0.05, 30]]}}
EXACT, SMALL = {"method": "exact"}, {"channels": {"na": 100, "k": 30}, "dt": 0.002}
BOUND = {"langevin": {"bound": True}}
FROZEN = MORRIS_LECAR | {"method": "piecewise_constant", "duration": 3000, "trials": 8}

# The flag, the settings that earn it, and the change that it advises.
DOUBTS = [
    ("few_channels", FREE | SMALL | {"duration": 200}, EXACT),
    ("few_channels", STEP | {"channels": 5}, {"method": "markov"}),
    ("bound_bias", FREE | BOUND | {"channels": {"na": 3000, "k": 900}}, {"method": "markov"}),
    ("steady_noise", STEP | {"method": "langevin_steady"}, {"method": "langevin"}),
    ("steady_noise", RANVIER | {"method": "langevin_ou", "trials": 200}, {"method": "langevin"}),
    ("shielded_noise", STEP | {"method": "shielded"}, {"method": "langevin"}),
    ("frozen_rates", FROZEN | {"channels": 2}, EXACT),
    ("failed_trials", one_point("langevin_hyperpolarised", method="langevin"), {"dt": 0.001}),
    ("failed_trials", one_point("switch_crawls"), {"method": "deterministic", "dt": 0.01}),
    ("large_dt", one_point("langevin_variance_large_dt", method="langevin"), {"dt": 0.002}),
    ("large_dt", FROZEN | {"method": "markov", "channels": 1000, "dt": 2}, {"dt": 0.2}),
    ("large_dt", RANVIER | {"method": "markov", "dt": 0.01, "trials": 400}, {"dt": 0.001}),
    ("large_dt", STEP | FAST_RAMP, {"dt": 0.0005}),
    ("large_dt", EULER | QUICK, {"integrator": "exponential"}),
    ("large_dt", EULER | {"model": PASSIVE, "dt": 10, "initial": {"voltage": 0}}, {"dt": 0.1}),
    ("unresolved_input", EULER | {"model": PASSIVE} | WHINE, {"dt": 0.005}),
    ("unresolved_input", EULER | SQUARED | SPIKE, {"dt": 0.001}),
    ("unresolved_input", EULER | timed("where(t > 5.005 and t < 5.02, v, 0)"), EXACT),
    ("unresolved_input", EULER | timed("v * exp(-((t - 5.01) / 0.002)^2)"), {"dt": 0.0002}),
    ("volts", one_point("volts"), {"clamp": {"holding": -80, "voltage": -20}}),
    ("volts", SQUID | EULER | {"parameters": {"e_na": 0.05}}, {"parameters": {"e_na": 50}}),
    ("late_stimulus", SQUID | EULER | pulse(start=100), {"duration": 110}),
    ("late_stimulus", STEP | {"clamp": {"holding": -90, "waveform": [[7, 0]]}}, {"duration": 9}),
    ("unevoked_spikes", FREE | pulse(start=100) | {"duration": 110}, {"burn_in": 100}),
    ("unevoked_spikes", FREE | pulse(amplitude=0), {"channels": {"na": 10**6, "k": 300_000}}),
    (
        "passive_spikes",
        RANVIER | {"parameters": {"g_na": 0}} | pulse(start=0),
        pulse(start=0, amplitude=9),
    ),
    ("start_fires", SQUID | EULER | {"initial": {"voltage": -80}}, {"initial": {}}),
    (
        "starts_unarmed",
        EULER | pulse() | {"model": PASSIVE | {"spike": {"threshold": -50, "rearm": -70}}},
        {"model": PASSIVE | {"spike": {"threshold": -50, "rearm": -60}}},
    ),
    ("short_trials", FREE | {"duration": 200, "trials": 200}, {"duration": 5000, "trials": 8}),
]


@pytest.mark.parametrize(("code", "settings", "advice"), DOUBTS, ids=[x[0] for x in DOUBTS])
def test_a_doubt_is_raised_and_its_advice_works(code, settings, advice):
    with pytest.warns(simcore.SimulationWarning) as caught:
        assert code in codes(simcore.simulate(**settings))
    assert any(str(warning.message).startswith(f"{code}: ") for warning in caught)
    assert codes(simcore.simulate(**settings | advice)) <= {"short_trials"} - {code}


@pytest.mark.parametrize(
    "settings",
    [
        FREE,
        FREE | {"stimulus": CURRENT | {"amplitude": 10}, "dt": 0.025},
        FREE | {"method": "deterministic", "dt": 0.025, "duration": 50} | pulse(),
        STEP,
        RANVIER | {"trials": 1000, "channels": 500},
        RANVIER | {"trials": 100, "stimulus": PULSE | {"amplitude": 20}},
        STEP | {"clamp": {"holding": -80, "voltage": 0.1}},
        FROZEN | {"channels": 100},
        MORRIS_LECAR | {"duration": 3000, "stimulus": CURRENT | {"amplitude": 200}},
        one_point("langevin_variance_large_dt", method="binomial"),
        one_point("timed_window_skipped", method="deterministic", dt=0.01),
        one_point("adex_published_peak", method="deterministic"),
        {"model": "lif_synaptic", "stimulus": CURRENT | {"amplitude": 2}}
        | EULER
        | {"duration": 300},
        EULER | {"model": PASSIVE} | pulse(width=0.01, amplitude=1000),
    ],
)
def test_a_sound_point_has_no_flag(settings):
    with warnings.catch_warnings(action="error"):
        assert not simcore.simulate(**settings).flags


@pytest.mark.parametrize(("g_k", "rest"), [(24, -63.275), (20, -62.299)])
def test_a_start_that_fires_is_told_where_the_cell_rests(g_k, rest):
    settings = one_point("hh_start_spike", parameters={"g_k": g_k})
    (flag,) = simcore.simulate(**settings).flags
    assert (flag.code, flag.detail) == ("start_fires", f"it rests at {rest} mV")
    at_rest = settings | {"initial": {"voltage": rest}}
    assert mean_field.solve(at_rest, 1).v_mean == pytest.approx(rest, abs=1e-3)
    assert not simcore.simulate(**at_rest).trials["spike_count"].any()


def test_a_cell_with_no_stable_rest_is_not_blamed_on_its_start():
    result = simcore.simulate(**one_point("hh_start_spike", parameters={"g_k": 15}))
    assert result.trials["spike_count"] > 3 and not result.flags


@pytest.mark.parametrize(
    ("name", "sodium", "changes", "rate", "code"),
    [
        ("bound_bias", 100, BOUND, 51, "bound_bias"),
        ("bound_bias", 1000, BOUND, 35, "bound_bias"),
        ("langevin_hundreds_of_channels", 100, {}, 51, "few_channels"),
        ("langevin_hundreds_of_channels", 300, {}, 44, "few_channels"),
    ],
)
def test_a_diffusion_with_few_channels_points_to_the_right_rate(name, sodium, changes, rate, code):
    settings = one_point(name, channels={"na": sodium, "k": sodium * 3 // 10}, **changes)
    assert code in codes(simcore.simulate(**settings, method="langevin"))
    right = simcore.simulate(**settings, method="markov").measures
    assert_agrees(right["firing_rate"], right["firing_rate_se"], rate, 0.5)


def test_anode_break_fires_at_the_advised_step():
    settings = one_point("langevin_hyperpolarised", method="langevin", dt=0.001)
    assert (simcore.simulate(**settings).trials["spike_count"] >= 1).all()


def test_pairs_that_never_part_are_flagged_until_the_step_is_raised():
    settings = one_point("sensitivity_small_step")
    doubted = {
        flag.detail.split()[-1] for flag in simcore.simulate(**settings).flags if flag.detail
    }
    assert {"v_mean", "firing_rate"} <= doubted
    settings |= {"sensitivity": settings["sensitivity"] | {"step": 2}, "trials": 4000}
    result = simcore.simulate(**settings)
    slopes = (result.sides[1]["v_mean"] - result.sides[0]["v_mean"]) / 2
    assert_agrees(slopes.mean(), slopes.std() / np.sqrt(4000), 0.274, 0.005)
    assert not [flag for flag in result.flags if flag.detail.endswith(("v_mean", "firing_rate"))]


def test_pairs_that_cannot_part_are_not_flagged():
    settings = one_point("sensitivity_small_step", model="two_state", channels=5, stimulus=CURRENT)
    assert not simcore.simulate(**settings).flags


@pytest.mark.validation
def test_on_the_grid_every_wrong_point_is_flagged_and_few_right_ones():
    (flagged, null), (caught, wrong), (alarms, right) = grid.counts(grid.grid())
    assert (flagged, caught) == (null, wrong) and wrong > 100
    assert alarms <= right / 10
