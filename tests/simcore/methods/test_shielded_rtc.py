"""`shielded_rtc`. The conformance test holds it to its own moment equations."""

import numpy as np
import pytest
from scipy import stats

import simcore
from tests.simcore.methods.test_conformance import CLAMPS, N, gate, linear_noise, moments
from tests.support import MORRIS_LECAR, SQUID, assert_agrees, codes, mean_and_error

POTASSIUM = {"model": "hodgkin_huxley", "method": "shielded_rtc", "duration": 6}


@pytest.mark.parametrize(
    "settings",
    [
        MORRIS_LECAR | {"duration": 300},
        {"model": "lif", "stimulus": {"kind": "poisson", "rate": 3, "jump": 0.5}, "duration": 100},
    ],
)
def test_it_is_rtc_where_nothing_can_be_shielded(settings):
    ours, theirs = (
        simcore.simulate(**settings | {"method": x}, trials=8) for x in ("shielded_rtc", "rtc")
    )
    assert len(ours.spikes["time"]) and np.array_equal(ours.spikes["time"], theirs.spikes["time"])


def test_a_type_that_it_shields_leaves_the_others_their_streams():
    gates = {"a": {"power": 3, "alpha": 1, "beta": 1}}, {"b": {"alpha": 0.5, "beta": 1}}
    types = {
        k: {"count": 20, "conductance": 1, "reversal": 0, "gates": x}
        for k, x in zip("xy", gates, strict=True)
    }
    settings = {
        "model": {"channels": types},
        "clamp": {"holding": 0},
        "duration": 10,
        "shared_noise": True,
    }
    ours, theirs = (
        simcore.simulate(**settings, method=x, trials=8).trials for x in ("shielded_rtc", "rtc")
    )
    assert ours["open.y.mean"] == pytest.approx(theirs["open.y.mean"], rel=1e-6)
    assert ours["open.x.mean"] != pytest.approx(theirs["open.x.mean"], rel=1e-2)


@pytest.mark.parametrize("count", [1, 3])
def test_with_less_than_a_channel_in_a_state_the_mean_is_still_exact(count):
    clamp, voltage = CLAMPS["ramp"]
    mean, variance = moments("shielded_rtc", clamp, count=count, trials=20_000)
    share = gate(voltage) ** 4
    assert_agrees(mean, np.sqrt(count * share * (1 - share) / 20_000), count * share, slack=1e-4)
    assert (variance <= count**2 / 4 * 1.001).all()


def test_no_state_goes_below_zero_and_open_counts_stay_whole():
    states = [f"state.k.n{i}" for i in range(5)]
    record = {"traces": 50, "every": 0.05, "variables": states}
    settings = POTASSIUM | {
        "channels": {"na": 0, "k": 3},
        "clamp": {"holding": -40},
        "duration": 30,
    }
    traces = simcore.simulate(**settings, trials=50, record=record).traces
    counts = np.array([traces[name] for name in states])
    assert counts.min() > -1e-8 and np.allclose(counts.sum(axis=0), 3) and (counts[3] % 1).any()
    assert set(traces["open.k"]) == {0, 1, 2, 3}


def test_one_channel_has_the_exact_law():
    """The time of its first opening is decided wholly by the transitions that are shielded."""
    settings = POTASSIUM | {"channels": {"na": 0, "k": 1}, "clamp": {"holding": -90, "voltage": 70}}
    settings |= {"measures": {"first": {"time_of_max": "open.k"}}, "trials": 5000}
    ours, theirs = (simcore.simulate(**settings | {"method": x}) for x in ("shielded_rtc", "exact"))
    assert stats.ks_2samp(ours.trials["first"], theirs.trials["first"]).pvalue > 1e-3
    assert not ours.flags


def test_it_has_less_variance_than_the_chain_and_says_so():
    clamp, voltage = CLAMPS["step"]
    true = N * gate(voltage) ** 4 * (1 - gate(voltage) ** 4)
    assert (linear_noise(voltage, pairs=[3]) / true)[2] < 0.8
    found = simcore.simulate(**POTASSIUM, channels={"na": 0, "k": N}, clamp=clamp, trials=8)
    assert codes(found) == {"shielded_noise"}


def test_a_cell_that_its_missing_noise_leaves_silent_is_flagged():
    moves = [("a", "b", 0.01), ("b", "a", 0.01), ("b", "o", 5), ("o", "b", 5)]
    channel = {"count": 20, "conductance": 1, "reversal": 0, "states": {"a": 0, "b": 0, "o": 1}}
    channel["transitions"] = [{"from": a, "to": b, "rate": rate} for a, b, rate in moves]
    model = {"currents": {"leak": "v + 60"}, "initial_voltage": -45, "channels": {"x": channel}}
    found = simcore.simulate(
        model=model | {"spike": {"threshold": -20}}, method="shielded_rtc", duration=10
    )
    assert codes(found) == {"shielded_noise"}


def test_a_driven_axon_fires_as_the_chain_does_and_pairs_its_paths():
    settings = SQUID | {"channels": {"na": 600, "k": 180}, "duration": 60, "trials": 64}
    settings["stimulus"] = {"kind": "constant", "amplitude": 15}
    exact = simcore.simulate(**settings | {"method": "exact"}).measures
    by_current = {"parameter": "stimulus.amplitude", "step": 0.01}
    ours = simcore.simulate(**settings | {"method": "shielded_rtc"}, sensitivity=by_current)
    assert_agrees(
        *(x[k] for x in (ours.measures, exact) for k in ("firing_rate", "firing_rate_se"))
    )
    low, high = (side["latency"] for side in ours.sides)
    assert mean_and_error(high - low)[1] < 0.1 * mean_and_error(low)[1]
