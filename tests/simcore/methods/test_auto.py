"""What `auto` chooses, and that its choice is right."""

import numpy as np
import pytest

import simcore
from simcore.assembly.choice import reported
from simcore.assembly.resolve import point_of
from tests.simcore.methods.random_models import Draw
from tests.support import CURRENT, PULSE, assert_agrees, codes, mean_and_error, rows

AXON = {"model": "hodgkin_huxley", "duration": 50}
NODE = {"model": "ranvier", "duration": 0.5, "stimulus": PULSE}


def chosen(**settings):
    method, dt = reported(point_of(**settings)).values()
    return method, None if np.isnan(dt) else dt


def test_it_goes_from_events_to_leaps_to_a_diffusion_as_the_count_grows():
    found = [chosen(**AXON, channels={"na": n, "k": n * 3 // 10})[0] for n in (10, 1000, 10**5)]
    assert found == ["exact", "leap", "langevin"]
    assert chosen(**AXON, channels={"na": 10**5, "k": 300})[0] == '{"k": "leap", "na": "langevin"}'


def test_the_choice_is_the_same_along_a_curve_and_for_any_number_of_trials():
    changes = [{"stimulus": PULSE | {"amplitude": x}} for x in (5, 6.5)] + [
        {"trials": 9999, "duration": 9}
    ]
    assert len({chosen(**NODE | change) for change in changes}) == 1


def test_the_reported_choice_gives_the_same_trials(run):
    sweep = run(NODE | {"trials": 20, "sweep": {"channels": [5, 1000, 50_000]}})
    for row in rows(sweep):
        again = {"method": row["chosen_method"], "dt": row["chosen_dt"], "integrator": "staggered"}
        found = simcore.simulate(**NODE, **again, trials=20, channels=row["channels"]).measures
        assert found["v_mean"] == pytest.approx(row["v_mean"], rel=1e-12) and not row["flags"]
    assert len({row["chosen_method"] for row in rows(sweep)}) == 3


def test_what_is_given_is_honoured():
    assert chosen(**AXON, channels=3, dt=0.0123) == ("leap", 0.0123)
    assert chosen(model="lif", duration=5, dt=0.1) == ("deterministic", 0.1)
    assert chosen(model="lif", duration=5) == ("exact", None)
    assert chosen(**AXON, method={"k": "markov"})[0] == '{"k": "markov", "na": "langevin"}'
    assert chosen(**AXON, method={"k": "rtc", "na": "auto"}) == ("rtc", None)
    assert "large_dt" in codes(simcore.simulate(**AXON, dt=0.5))


def test_it_takes_events_where_only_they_will_do():
    assert chosen(**AXON, record={"dwell_times": True}) == ("exact", None)
    slope = {"parameter": "parameters.g_k", "step": 1}
    assert chosen(**AXON, sensitivity=slope, coupling="cfd") == ("exact", None)
    assert chosen(**AXON, sensitivity=slope, channels=500) == ("exact", None)
    low, high = simcore.simulate(**AXON, sensitivity=slope, channels=10**6, trials=8).sides
    assert np.corrcoef(low["v_mean"], high["v_mean"])[0, 1] > 0.99


@pytest.mark.parametrize(
    ("settings", "trials"),
    [
        (AXON | {"channels": {"na": 500, "k": 150}, "duration": 300}, 160),
        (NODE | {"channels": 1000}, 6000),
        ({"model": "morris_lecar", "stimulus": CURRENT, "channels": 1000, "duration": 2000}, 64),
        ({"model": "morris_lecar_planar", "stimulus": CURRENT, "duration": 2000}, 160),
    ],
    ids=["squid axon", "node", "Morris-Lecar", "planar"],
)
def test_it_agrees_with_exact(settings, trials):
    ours, exact = (simcore.simulate(**settings, method=x, trials=trials) for x in ("auto", "exact"))
    assert ours.measures["chosen_method"] != "exact" and codes(ours) <= codes(exact)
    found, expected = (
        [x.measures[f"firing_rate{se}"] for se in ("", "_se")] for x in (ours, exact)
    )
    assert_agrees(*found, *expected, slack=0.01 * expected[0])


def test_under_a_clamp_its_steps_end_at_the_samples():
    settings = AXON | {
        "clamp": {"holding": -80, "voltage": 0},
        "duration": 3,
        "record": {"every": 0.07},
    }
    found, law = (
        simcore.simulate(**settings, method=x, trials=500).tables["moments"]
        for x in ("auto", "density")
    )
    assert_agrees(
        found["open.na.mean"], np.sqrt(law["open.na.variance"] / 500), law["open.na.mean"]
    )


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.validation) for n in range(1, 60))]
)
def test_on_a_random_cell_with_many_channels_it_agrees_with_exact_or_is_flagged(seed):
    settings = Draw(seed, noisy=True).settings | {"channels": 5000, "seed": seed}
    ours = simcore.simulate(**settings, trials=256)
    assert not ours.trials["failed"].any()
    if ours.measures["chosen_method"] == "exact" or codes(ours) & {"large_dt", "unresolved_input"}:
        pytest.skip("there is nothing to compare")
    exact = simcore.simulate(**settings, method="exact", trials=32)
    for name in ("v_mean", "spike_count", "open.x.mean", *settings["measures"]):
        mean, error = mean_and_error(ours.trials[name])
        expected = exact.trials[name].mean()
        size = abs(expected + 65) if name == "v_mean" else abs(expected)
        assert_agrees(mean, error, expected, error * 8**0.5, slack=0.02 * size + 1e-3)
