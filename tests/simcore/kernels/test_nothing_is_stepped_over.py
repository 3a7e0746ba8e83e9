"""The exact methods on inputs that a solver can step over, and the charge of a stepped method."""

import re

import numpy as np
import pytest
from scipy import integrate, special

import simcore
from simcore.kernels import layout
from tests.reference import mean_field, sampled
from tests.support import assert_agrees, case, mean_and_error, one_point

EXACT = ["exact", "rtc", "gillespie"]
CLOCK = {"t": {"initial": 0, "rate": 1}}


def last_voltage(model, duration, **settings):
    record = {"traces": 1, "every": duration}
    settings = {"method": "exact", "duration": duration, "record": record} | settings
    return simcore.simulate(model=model, **settings).traces["v"][-1]


def test_a_timed_window():
    settings = one_point("timed_window_skipped", method="exact")
    found, expected = simcore.simulate(**settings), mean_field.solve(settings, 0.1)
    assert found.spikes["time"] == pytest.approx(expected.spikes, abs=1e-6)
    assert found.trials["v_mean"] == pytest.approx(expected.v_mean, abs=1e-6)
    assert (len(expected.spikes), round(expected.v_mean, 3)) == (1, -59.085)


@pytest.mark.parametrize("method", EXACT)
def test_a_timed_window_between_the_events_of_two_channels(method):
    settings = one_point("timed_conductance_few_channels", method=method, channels=2)
    assert simcore.simulate(**settings).trials["latency"] == pytest.approx(51.42, abs=0.025)


@pytest.mark.parametrize(
    ("shape", "area"),
    [
        ("where(x > 0 and x < 1, 1, 0)", 1),
        ("exp(-x^2)", np.sqrt(np.pi)),
        ("max(0, 1 - abs(x))", 1),
        ("1 - min(1, x^2)", 4 / 3),
        ("tanh(x + 1) - tanh(x - 1)", 4),
        ("1 / (1 + x^8)", np.pi / 4 / np.sin(np.pi / 8)),
        ("max(x, 0) * exp(-max(x, 0))", 1),
    ],
)
def test_a_microsecond_of_input_after_a_quiet_minute_delivers_its_charge(shape, area):
    current = re.sub(r"\bx\b", "((t - 60000) / 0.001)", f"-1000 * ({shape})")
    model = {"initial_voltage": 0, "variables": CLOCK, "currents": {"input": current}}
    assert last_voltage(model, 70_000) == pytest.approx(area, abs=1e-5)


@pytest.mark.parametrize(
    ("shape", "area"),
    [
        ("(t * (1000 - t) / 250000)^64", 500 * special.beta(0.5, 65)),
        ("sin(pi * t / 100)^100", 1000 * special.beta(0.5, 50.5) / np.pi),
    ],
)
def test_a_bump_that_is_a_high_power_delivers_its_charge(shape, area):
    model = {"initial_voltage": 0, "variables": CLOCK, "currents": {"input": f"-{shape}"}}
    assert last_voltage(model, 1000) == pytest.approx(area, rel=1e-6)


def test_a_narrow_current_is_felt_as_the_voltage_sweeps_past_it():
    model = {"initial_voltage": 0, "currents": {"notch": "0.9 * exp(-((v - 50) / 0.01)^2) - 1"}}
    delay = integrate.quad(lambda x: 0.01 / (1 - 0.9 * np.exp(-x * x)) - 0.01, -8, 8)[0]
    assert last_voltage(model, 100) == pytest.approx(100 - delay, abs=1e-5)


def test_the_peaks_of_a_rectified_sine_are_felt():
    model = {"initial_voltage": 0, "currents": {"peaks": "-100 * max(0, stimulus - 0.9999)"}}
    sine, half = {"kind": "sine", "amplitude": 1, "period": 2 * np.pi}, np.arccos(0.9999)
    each = 200 * (np.sin(half) - 0.9999 * half)
    assert last_voltage(model, 20 * np.pi, stimulus=sine) == pytest.approx(10 * each, rel=1e-4)


@pytest.mark.parametrize("method", EXACT)
def test_a_brief_pause_in_a_rate_is_felt(method):
    rate = "where(t > 5 and t < 5.5, 0, 0.1)"
    channel = {"count": 1, "conductance": 0, "reversal": 0, "states": {"shut": 0, "open": 1}}
    channel["transitions"] = [{"from": "shut", "to": "open", "rate": rate}]
    opened = simcore.simulate(
        model={"variables": CLOCK, "channels": {"x": channel}},
        method=method,
        duration=20,
        trials=4000,
        initial={"channels": {"x": {"shut": 1}}},
    ).trials["open_mean"][:, 0]
    counts = np.histogram(20 * (1 - opened), [4.5, 5, 5.5, 6])[0]
    assert counts[1] == 0 and counts[[0, 2]].min() > 50


def test_a_variable_in_molar_is_as_exact_as_one_of_order_one():
    model = {"initial_voltage": 0, "currents": {"read": "-1e8 * ca"}}
    model["variables"] = {"ca": {"initial": 1e-8, "rate": "-ca / 2"}}
    assert last_voltage(model, 30) == pytest.approx(-2 * np.expm1(-15), rel=1e-6)


@pytest.mark.parametrize("method", ["exact", "deterministic"])
def test_a_fall_below_rearm_between_two_jumps_counts(method):
    settings = one_point("poisson_rearm", duration=500)
    expected = sampled.simulate(settings, "exact", 0.1, 2000).spike_count
    found = simcore.simulate(**settings | {"method": method, "trials": 500}).trials["spike_count"]
    assert_agrees(*mean_and_error(found), *mean_and_error(expected))
    assert_agrees(*mean_and_error(2 * expected), 17.66, slack=0.1)


@pytest.mark.parametrize("method", ["exact", "deterministic"])
def test_a_spike_that_changes_only_a_variable_counts_once(method):
    model = {"spike": {"threshold": -60}, "currents": {"leak": "0.1 * (v + 65)"}}
    model["variables"] = {"n": {"rate": 0, "on_spike": "n + 1"}}
    sine = {"kind": "sine", "amplitude": 10, "period": 10}
    result = simcore.simulate(model=model, method=method, dt=0.01, duration=1000, stimulus=sine)
    assert result.trials["spike_count"] == [100]


def test_a_spike_that_barely_reaches_the_threshold_counts():
    model = {"initial_voltage": 0, "spike": {"threshold": 2 - 1e-6}}
    sine = {"kind": "sine", "amplitude": 1, "period": 2 * np.pi}
    result = simcore.simulate(model=model, method="exact", duration=20 * np.pi, stimulus=sine)
    assert result.trials["spike_count"] == [10]


def test_time_integrals_have_the_error_control_of_the_path():
    settings = one_point("ramp_instantaneous_gate", method="exact")
    expected = 100 * 4 / 140 * (np.log1p(np.exp(22.5)) - np.log1p(np.exp(-12.5)))
    assert simcore.simulate(**settings).trials["open_mean"] == pytest.approx(expected, rel=1e-7)
    quartic = {"initial_voltage": 0, "variables": CLOCK, "currents": {"input": "-4 * t^3"}}
    trials = simcore.simulate(model=quartic, method="exact", duration=5).trials
    assert trials["v_variance"] == pytest.approx(5**8 / 9 - (5**4 / 5) ** 2, rel=1e-9)


@pytest.mark.parametrize("n", [0.8, 1, 2])
def test_a_power_of_a_stimulus_that_is_zero(n):
    settings = one_point("hill_bound_broken", parameters={"n": n}, trials=1000)
    found = simcore.simulate(**settings).trials["v_mean"]
    assert_agrees(*mean_and_error(found), -53.4, 0.2)


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("influx", ["where(t > 8.14, 1, 0)", "exp(-((t - 9) / 0.1)^2)"])
def test_a_concentration_that_rises_from_zero_and_decays_is_never_negative(method, influx):
    gate = {"alpha": "0.1 + ca^0.8", "beta": 0.5}
    channel = {"count": 5, "conductance": 0, "reversal": 0, "gates": {"z": gate}}
    variables = CLOCK | {"ca": {"rate": f"{influx} - ca / 0.3"}}
    settings = {"model": {"variables": variables, "channels": {"x": channel}}, "duration": 40}
    found = simcore.simulate(**settings, method=method, trials=400)
    expected = mean_field.solve(settings, 0.05).open_mean["x"]
    assert not found.trials["failed"].any()
    assert_agrees(*mean_and_error(found.trials["open.x.mean"]), expected)


@pytest.mark.parametrize("hill", ["x^n / (x^n + 0.1^n)", "1 / (1 + (0.1 / x)^n)"])
def test_a_concentration_may_decay_until_it_underflows(hill):
    channel = {"count": 20, "conductance": 0.1, "reversal": -90}
    channel["gates"] = {"o": {"inf": hill, "tau": 5}}
    model = {"parameters": {"n": 1.5}, "channels": {"c": channel}}
    model["variables"] = {"x": {"initial": 1, "rate": "-x / 2"}}
    result = simcore.simulate(model=model, method="exact", duration=5000, trials=32)
    assert not result.trials["failed"].any()


def test_a_rate_that_turns_negative_fails_its_trials():
    settings = one_point("hill_bound_broken", trials=8)
    settings["stimulus"]["amplitude"] = -1
    assert (simcore.simulate(**settings).trials["failure"] == layout.BAD_RATE).all()


@pytest.mark.parametrize(
    ("changes", "tolerance"),
    [
        ({"method": "exact"}, 1e-5),
        ({"method": "deterministic", "integrator": "exponential"}, 0.1),
        ({"method": "deterministic", "integrator": "euler"}, 0.4),
    ],
)
def test_a_voltage_that_blows_up_to_its_reset_is_followed(changes, tolerance):
    settings = one_point("adex_published_peak", trials=1, **changes)
    # From -15 mV the rest of the upswing takes 2e-7 ms, and scipy can follow it that far.
    expected = mean_field.solve(settings | {"parameters": {"peak": -15}}, 1, "RK45")
    found = simcore.simulate(**settings)
    assert found.spikes["time"] == pytest.approx(expected.spikes, abs=tolerance)
    assert found.trials["v_mean"] == pytest.approx(expected.v_mean, abs=tolerance)
    assert expected.spikes[[0, 7]] == pytest.approx([11.7916, 168.071], abs=1e-3)


FLICKER = {"count": 5, "conductance": 0, "reversal": 0}
FLICKER["gates"] = {"n": dict.fromkeys(["alpha", "beta"], "where(v > -60, 1e30, 1)")}
STIFF = {"x": {"initial": 1, "rate": "1e11 * (v - x)"}}


@pytest.mark.parametrize(
    ("model", "amplitude", "cause"),
    [
        (one_point("switch_crawls")["model"], 5, layout.SLIDING),
        ({"variables": STIFF}, 1, layout.STALLED),
        ({"channels": {"x": FLICKER}}, 1, layout.RUNAWAY),
        ("lif", 1e12, layout.RUNAWAY),
    ],
)
def test_a_trial_that_would_never_end_fails_with_the_cause(model, amplitude, cause):
    stimulus = {"kind": "constant", "amplitude": amplitude}
    result = simcore.simulate(model=model, method="exact", duration=100, stimulus=stimulus)
    assert result.trials["failure"] == [cause]


def test_a_gentle_slide_along_a_switch_is_followed():
    stimulus = {"kind": "constant", "amplitude": 1.501}
    found = last_voltage(one_point("switch_crawls")["model"], 100, stimulus=stimulus)
    assert found == pytest.approx(-50, abs=1e-6)


@pytest.mark.parametrize("method", ["exact", "deterministic"])
@pytest.mark.parametrize("side", [0, 1])
def test_a_sloped_pulse_inside_one_step_delivers_its_charge(method, side):
    spec = case("sloped_pulse_under_dt")
    stimulus = spec["sweep"]["stimulus"][side]
    found = last_voltage(spec["model"], 2, method=method, dt=0.025, stimulus=stimulus)
    assert found == pytest.approx(-55.94, abs=0.02)


@pytest.mark.parametrize("integrator", ["euler", "exponential"])
@pytest.mark.parametrize("period", [0.25, 1 / 3, 0.7, 40])
def test_a_sine_delivers_its_charge_at_any_step(period, integrator):
    sine = {"kind": "sine", "amplitude": 50, "period": period, "phase": 1}
    found = last_voltage(
        {"initial_voltage": 0},
        3.1,
        method="deterministic",
        integrator=integrator,
        dt=0.25,
        stimulus=sine,
    )
    speed = 2 * np.pi / period
    assert found == pytest.approx(50 * (np.cos(1) - np.cos(3.1 * speed + 1)) / speed, abs=1e-9)
