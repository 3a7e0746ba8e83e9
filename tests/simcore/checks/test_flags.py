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


GUESSED = {"parameters": {"q": 2}, "assumed": {"q": 2}, "currents": {"leak": "q * (v + 65)"}}
QUICK = {"model": PASSIVE | {"variables": {"x": {"initial": 1, "rate": "-x / 0.02"}}}}
SQUARED = {"model": {"currents": {"x": "stimulus^2"}}}
SPIKE = {"stimulus": {"kind": "table", "points": [[1, 0], [1.02, 5], [1.02, 0]]}}
WHINE = {"stimulus": {"kind": "sine", "amplitude": 10, "period": 0.1}}
FAST_RAMP = {"clamp": {"holding": -90, "waveform": [[0, -90], [0.05, 30]]}}
EXACT, SMALL = {"method": "exact"}, {"channels": {"na": 100, "k": 30}, "dt": 0.002}
BOUND = {"langevin": {"bound": True}}
FROZEN = MORRIS_LECAR | {"method": "piecewise_constant", "duration": 3000, "trials": 8}

FLICKER = {
    "count": 100,
    "conductance": 0.04,
    "reversal": 0,
    "gates": {"o": {"alpha": 20, "beta": 20}},
}
FLICKERING = {"model": PASSIVE | {"channels": {"f": FLICKER}}, "duration": 200, "trials": 4}
RINGING = {"currents": {"leak": "0.02 * (v + 65) + w"}}
RINGING["variables"] = {"w": {"rate": "0.25 * (v + 65) - 0.02 * w"}}
RUNG = {"model": RINGING | {"channels": {"f": FLICKER | {"conductance": 1e-3}}}, "method": "markov"}
FITZHUGH = {"initial_voltage": -1.2, "spike": {"threshold": 0.1, "rearm": -0.1}}
FITZHUGH["currents"] = {"cubic": "v^3 / 3 - v + w"}
FITZHUGH["variables"] = {"w": {"initial": -0.62, "rate": "0.08 * (v + 0.7 - 0.8 * w)"}}
RECEPTOR = FLICKER | {"count": 1000, "gates": {"o": {"alpha": "10 * stimulus", "beta": 0.2}}}
PUFF = {"model": PASSIVE | {"channels": {"r": RECEPTOR}}} | pulse(width=0.1, amplitude=1)
LATE = {"model": RINGING, "dt": 0.1, "duration": 2600, "burn_in": 2500} | pulse(start=2500)
TONIC = {"stimulus": [CURRENT | {"amplitude": 10}, pulse(start=100, amplitude=1e-3)["stimulus"]]}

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
    ("large_dt", EULER | QUICK, {"dt": 0.002}),
    ("large_dt", EULER | {"model": PASSIVE, "dt": 10, "initial": {"voltage": 0}}, {"dt": 0.1}),
    ("large_dt", FLICKERING | {"method": "markov", "dt": 0.1}, {"dt": 0.02}),
    ("large_dt", FLICKERING | {"method": "binomial", "dt": 0.025}, {"dt": 0.005}),
    ("large_dt", EULER | PUFF | {"method": "langevin", "dt": 0.05}, {"dt": 0.005}),
    ("large_dt", EULER | PUFF | {"method": "binomial", "dt": 0.04}, EXACT),
    ("large_dt", EULER | LATE, {"dt": 0.005}),
    (
        "short_trials",
        FREE | {"duration": 100, "trials": 200} | pulse(start=0, width=100, amplitude=1),
        {"duration": 5000, "trials": 8},
    ),
    ("large_dt", RUNG | {"dt": 0.03, "duration": 20}, {"dt": 0.005}),
    (
        "unevoked_spikes",
        SQUID | EULER | TONIC | {"duration": 120, "burn_in": 100},
        pulse(start=100),
    ),
    (
        "start_fires",
        SQUID | EULER | pulse(start=0, width=0.01) | {"initial": {"voltage": -80}},
        {"initial": {}},
    ),
    ("unresolved_input", EULER | {"model": PASSIVE} | WHINE, {"dt": 0.005}),
    ("unresolved_input", EULER | SQUARED | SPIKE, {"dt": 0.001}),
    ("unresolved_input", EULER | timed("where(t > 5.005 and t < 5.02, v, 0)"), EXACT),
    ("unresolved_input", EULER | timed("v * exp(-((t - 5.01) / 0.002)^2)"), {"dt": 0.0002}),
    ("volts", one_point("volts"), {"clamp": {"holding": -80, "voltage": -20}}),
    ("volts", SQUID | EULER | {"parameters": {"e_na": 0.05}}, {"parameters": {"e_na": 50}}),
    ("assumed_value", EULER | {"model": GUESSED}, {"parameters": {"q": 2}}),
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
        {
            "model": FITZHUGH,
            "method": "exact",
            "duration": 200,
            "stimulus": CURRENT | {"amplitude": 0.8},
        },
        EULER | {"model": PASSIVE} | pulse(width=0.01, amplitude=1000),
    ],
)
def test_a_sound_point_has_no_flag(settings):
    with warnings.catch_warnings(action="error"):
        assert not simcore.simulate(**settings).flags


def gate(alpha, beta, power=1):
    return {"power": power, "alpha": f"5 * {alpha}", "beta": f"5 * {beta}"}


ALPHA_M = "0.1 * (v + 35) / (1 - exp(-(v + 35) / 10))"
SODIUM = {"m": {"power": 3, "inf": f"1 / (1 + 4 * exp(-(v + 60) / 18) / ({ALPHA_M}))"}}
SODIUM["h"] = gate("0.07 * exp(-(v + 58) / 20)", "1 / (1 + exp(-(v + 28) / 10))")
POTASSIUM = {
    "n": gate("0.01 * (v + 34) / (1 - exp(-(v + 34) / 10))", "0.125 * exp(-(v + 44) / 80)", 4)
}
WANG_BUZSAKI = PASSIVE | {"initial_voltage": -64, "spike": {"threshold": -20, "rearm": -40}}
WANG_BUZSAKI["channels"] = {
    "na": {"count": 10**6, "conductance": 35, "reversal": 55, "gates": SODIUM},
    "k": {"count": 10**6, "conductance": 9, "reversal": -90, "gates": POTASSIUM},
}
SYNAPSE = {"currents": {"leak": "0.1 * (v + 65) + 0.3 * s * v"}}
SYNAPSE["variables"] = {"s": {"rate": "stimulus * (1 - s) - s / 2"}}
ADAPTING = {"spike": {"threshold": -45, "reset": -50}, "currents": {"leak": "0.05 * (v + 65) + w"}}
ADAPTING |= {
    "integrator": "exponential",
    "variables": {"w": {"rate": "-w / 0.1", "on_spike": "w + 150"}},
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "method", "stimulus", "dt"),
    [
        (WANG_BUZSAKI, "deterministic", CURRENT | {"amplitude": 1}, 0.05),
        (WANG_BUZSAKI, "langevin", CURRENT | {"amplitude": 1}, 0.04),
        (RINGING, "deterministic", {"kind": "sine", "amplitude": 0.1, "period": 12.566}, 0.05),
        (
            SYNAPSE,
            "deterministic",
            {"kind": "train", "amplitude": 4, "width": 0.1, "period": 50},
            0.1,
        ),
        (ADAPTING, "deterministic", CURRENT | {"amplitude": 1.5}, 0.1),
    ],
    ids=["interneuron", "noisy interneuron", "resonator", "saturating synapse", "brief adaptation"],
)
def test_a_step_is_flagged_where_it_puts_another_cell_a_tenth_off(model, method, stimulus, dt):
    settings = {"model": model, "stimulus": stimulus, "duration": 500, "burn_in": 100}
    true = mean_field.solve(settings, 1)

    def error(result):
        if len(true.spikes):
            return abs(result.measures["isi_mean"] / np.diff(true.spikes).mean() - 1)
        return abs(result.measures["v_std"] / true.v_std - 1)

    coarse, fine = (simcore.simulate(**settings, method=method, dt=x) for x in (dt, dt / 10))
    assert error(coarse) > 0.1 and codes(coarse) == {"large_dt"}
    assert error(fine) < 0.04 and not fine.flags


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


FORK = {"count": 1, "conductance": 0.1, "reversal": 0, "states": {"c": 0, "o": 1, "i": 0}}
FORK["transitions"] = [
    {"from": a, "to": b, "rate": rate}
    for a, b, rate in [("c", "o", "a"), ("c", "i", 1), ("o", "c", 0.1), ("i", "c", 0.1)]
]
FORKED = {"model": {"parameters": {"a": 1}, "channels": {"x": FORK}}, "clamp": {"holding": -70}}
SLOW = FLICKER | {"gates": {"n": {"inf": "1 / (1 + exp(-(v + 60) / 10))", "tau": 50}}}
HELD = {"model": {"channels": {"x": SLOW}}, "clamp": {"holding": -60, "voltage": -60}}
JUMPS = [{"kind": "poisson", "rate": 0.3, "jump": 5}, CURRENT | {"amplitude": 0}]


@pytest.mark.parametrize(
    ("settings", "parameter", "step", "measure"),
    [
        (FORKED, "parameters.a", 0.2, "open.x.mean"),
        (HELD, "clamp.holding", 1, "open.x.mean"),
        (HELD | {"method": "langevin", "dt": 0.1}, "clamp.holding", 1, "open.x.mean"),
        (
            {"model": "lif", "stimulus": JUMPS, "duration": 300},
            "stimulus.1.amplitude",
            0.02,
            "v_mean",
        ),
    ],
)
def test_other_ways_for_pairs_to_part(settings, parameter, step, measure):
    def doubted(step):
        sensitivity = {"parameter": parameter, "step": step}
        base = {"method": "exact", "duration": 20, "trials": 1000, "sensitivity": sensitivity}
        return any(
            flag.detail.endswith(measure) for flag in simcore.simulate(**base | settings).flags
        )

    assert doubted(step * 1e-4) and not doubted(step)


def test_pairs_that_cannot_part_are_not_flagged():
    settings = one_point("sensitivity_small_step", model="two_state", channels=5, stimulus=CURRENT)
    assert not simcore.simulate(**settings).flags


@pytest.mark.validation
def test_on_the_grid_every_wrong_point_is_flagged_and_few_right_ones():
    (flagged, null), (caught, wrong), (alarms, right) = grid.counts(grid.grid())
    assert (flagged, caught) == (null, wrong) and wrong > 100
    assert alarms <= right / 10
