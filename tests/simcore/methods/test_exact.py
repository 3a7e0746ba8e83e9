"""The event-driven methods against analytic laws, and at the edges."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import cumulative_trapezoid

import simcore
from simcore.algebra.operations import SquareRoot
from simcore.lanes.intervals import Interval
from tests.support import CURRENT, MORRIS_LECAR, SQUID, assert_agrees, mean_and_error

EXACT = ["exact", "rtc", "gillespie"]
RATES = {
    "0.02 * exp(v / 12)": lambda v: 0.02 * np.exp(v / 12),
    "0.01 + 30 * exp(-((v - 20) / 0.2)^2)": lambda v: 0.01 + 30 * np.exp(-(((v - 20) / 0.2) ** 2)),
    "where(v > 10, abs(sin(v)), 0) + 0.02 * (v - 25) / (1 - exp(25 - v))": lambda v: (
        (v > 10) * np.abs(np.sin(v)) + 0.02 * (v - 25) / -np.expm1(25 - v)
    ),
}


def one_way(rate):
    """One channel that carries no current and opens once, while v relaxes from -40 to 40."""
    channel = {"count": 1, "conductance": 0, "reversal": 0, "states": {"shut": 0, "open": 1}}
    channel["transitions"] = [{"from": "shut", "to": "open", "rate": rate}]
    model = {
        "initial_voltage": -40,
        "currents": {"leak": "0.2 * (v - 40)"},
        "channels": {"x": channel},
    }
    return {"model": model, "initial": {"channels": {"x": {"shut": 1}}}, "duration": 30}


@pytest.mark.parametrize("rate", RATES, ids=["exponential", "peaked", "awkward"])
@pytest.mark.parametrize(("method", "swing"), [*((m, 0) for m in EXACT), ("exact", 3)])
def test_jump_times_follow_the_analytic_law(method, swing, rate):
    sine = {"kind": "sine", "amplitude": swing, "period": 2 * np.pi} if swing else None
    result = simcore.simulate(**one_way(rate), method=method, stimulus=sine, trials=20_000)
    jumps = 30 * (1 - result.trials["open_mean"][:, 0])
    t = np.linspace(0, 30, 300_001)
    forced = swing * (0.2 * np.sin(t) - np.cos(t) + np.exp(-0.2 * t)) / 1.04
    law = -np.expm1(
        -cumulative_trapezoid(RATES[rate](40 - 80 * np.exp(-0.2 * t) + forced), t, initial=0)
    )
    jumped = jumps[jumps < 30]
    assert stats.binomtest(len(jumped), len(jumps), law[-1]).pvalue > 1e-3
    assert stats.kstest(jumped, lambda x: np.interp(x, t, law) / law[-1]).pvalue > 1e-3


def test_hitting_times_are_solved_to_the_stated_tolerance():
    """On the same noise, a rate of 1 shows the internal time at which the other must fire."""
    shared = {"method": "rtc", "shared_noise": True, "trials": 200}
    internal = 30 * (1 - simcore.simulate(**one_way("1"), **shared).trials["open_mean"][:, 0])
    t = 30 * (
        1 - simcore.simulate(**one_way("max(v + 40, 0) / 80"), **shared).trials["open_mean"][:, 0]
    )
    assert t + np.expm1(-0.2 * t) / 0.2 == pytest.approx(internal, abs=1e-7)


def test_a_broken_bound_is_an_error(monkeypatch):
    monkeypatch.setattr(SquareRoot, "bounds", lambda _, a: Interval(a.low * 1e-3, a.high * 2e-3))
    with pytest.raises(simcore.SimulationError, match="bound"):
        simcore.simulate(**one_way("sqrt(v * v + 1)"), method="exact", trials=100)


@pytest.mark.parametrize("method", [*EXACT, "piecewise_constant"])
def test_no_channels_and_no_conductance_run_to_the_end(method):
    settings = MORRIS_LECAR | {"method": method, "duration": 2000, "burn_in": 1000}
    for change in ({"channels": 0}, {"parameters": {"g_ca": 0, "g_k": 0}}):
        assert simcore.simulate(**settings | change).trials["v_mean"] == pytest.approx(-10)
    idle = simcore.simulate(
        **settings, parameters={"g_ca": 0, "g_k": 0, "g_l": 0}, channels=0, shared_noise=True
    )
    assert idle.trials["failure"].all()  # nothing stops the current from charging the cell


@pytest.mark.parametrize("method", ["exact", "deterministic"])
def test_stimulus_edges_are_hit_exactly(method):
    parts = [
        {"kind": "pulse", "start": 0.0123, "width": 1e-4, "amplitude": 1e4},
        {"kind": "train", "start": 1, "width": 0.013, "period": 0.7, "count": 3, "amplitude": 100},
    ]
    settings = {"model": {"initial_voltage": 0}, "method": method, "dt": 0.1, "stimulus": parts}
    result = simcore.simulate(**settings, duration=5, record={"traces": 1, "every": 5})
    assert result.traces["v"][-1] == pytest.approx(1 + 3 * 1.3, rel=1e-10)


def test_ramps_tables_and_sines_add_up():
    parts = [
        {"kind": "ramp", "start": 1, "width": 2, "amplitude": 4},
        {"kind": "table", "points": [[0, 0], [1, 2], [2, 0]]},
        {"kind": "sine", "amplitude": np.pi, "period": 10, "offset": 1},
    ]
    settings = {
        "model": {"initial_voltage": 0},
        "method": "exact",
        "stimulus": parts,
        "duration": 5,
    }
    result = simcore.simulate(**settings, record={"traces": 1, "every": 5})
    assert result.traces["v"][-1] == pytest.approx((4 + 8) + 2 + (10 + 5), rel=1e-8)


def test_frozen_rates_share_rtc_noise_and_drift_away_from_it():
    settings = MORRIS_LECAR | {"shared_noise": True, "duration": 3000, "trials": 8}
    a, b, other = (
        simcore.simulate(**settings | change, record={"traces": 8, "every": 1})
        .traces["v"]
        .reshape(8, -1)
        for change in (
            {"method": "rtc"},
            {"method": "piecewise_constant"},
            {"method": "rtc", "seed": 1},
        )
    )
    assert np.abs(a - b)[:, :30].mean() < np.abs(a - other)[:, :30].mean() / 3
    assert np.abs(a - b)[:, 2000:].mean() > 10


def test_exact_channels_mix_with_deterministic_ones():
    settings = {
        "model": "morris_lecar",
        "stimulus": CURRENT,
        "duration": 3000,
        "trials": 64,
        "dt": 0.02,
    }
    exact, stepped = (
        simcore.simulate(**settings, method={"ca": "deterministic", "k": method}, channels=10)
        for method in ("exact", "markov")
    )
    assert_agrees(
        *mean_and_error(exact.trials["v_mean"]), *mean_and_error(stepped.trials["v_mean"])
    )


def test_each_channel_type_keeps_its_own_method():
    settings = SQUID | {"method": {"na": "langevin", "k": "markov"}, "duration": 5}
    k, na = simcore.simulate(**settings, record={"traces": 1}).traces["open"].T
    assert not (k % 1).any() and (na % 1).any()


@pytest.mark.parametrize("method", ["exact", "markov"])
def test_a_sample_on_an_edge_has_the_value_after_it(method):
    clamp = {"holding": -90, "waveform": [[0.9, 70]]}
    settings = {"model": "two_state", "method": method, "dt": 0.1, "duration": 1.2, "clamp": clamp}
    v = simcore.simulate(**settings, record={"every": 0.3, "traces": 1}).traces["v"]
    assert list(v) == [-90, -90, -90, 70, 70]
