"""`search`, against closed forms and against grids."""

import json

import numpy as np
import pytest

from simcore.errors import SettingError
from tests.support import RANVIER, assert_agrees, assert_covers, column, rows

NODE = {"model": "ranvier", "duration": 1, "stimulus": {"kind": "pulse", "width": 0.1}}
SEARCH = {"over": "stimulus.amplitude", "range": [0, 50], "relative_error": 0.002}
# It fires if I (1 - exp(-width / 10)) passes 20.
LEAKY = {
    "model": {
        "current_unit": "nA",
        "parameters": {"tau": 10},
        "capacitance": "tau",
        "initial_voltage": 0,
        "currents": {"leak": "v"},
        "spike": {"threshold": 20, "reset": 0},
    },
    "method": "exact",
    "duration": 120,
    "stimulus": {"kind": "pulse", "width": 5, "amplitude": 40},
}
FINE = {"relative_error": 1e-6}


def thresholds(sweep):
    return rows(sweep, "firing_efficiency")


def test_the_node_agrees_with_a_grid_in_a_fifth_of_its_trials(run):
    sweep = run(RANVIER | {"search": SEARCH, "analyses": ["firing_efficiency"]})
    (found,), (point,) = thresholds(sweep), rows(sweep)
    axis = {"stimulus.amplitude": {"start": 5.1, "stop": 6.3, "num": 16}}
    (grid,) = thresholds(
        run(RANVIER | {"trials": 1000, "sweep": axis, "analyses": ["firing_efficiency"]})
    )
    for name in ("threshold", "sigma"):
        assert_agrees(found[name], found[f"{name}_se"], grid[name], grid[f"{name}_se"])
    assert found["threshold_se"] <= 0.002 * found["threshold"] and not sweep.warnings
    assert found["trials"] == sum(sweep.table("search_history")["trials"].to_pylist()) + 320 <= 3200
    assert_agrees(point["firing_efficiency"], 0.5 / 320**0.5, 0.5, 0.4 * 0.002 / 0.043)
    pulse = RANVIER["stimulus"] | {"amplitude": found["threshold"]}
    (plain,) = rows(run(RANVIER | {"stimulus": pulse, "trials": 5000}))
    assert_agrees(found["jitter"], found["jitter_se"], plain["latency_std"])
    assert_agrees(found["latency_mean"], found["latency_mean_se"], plain["latency_mean"])


@pytest.mark.validation
def test_the_nodes_intervals_cover_over_200_seeds(run):
    axis = {"stimulus.amplitude": [5.38, 5.7, 6.02]}
    grid = {"trials": 150_000, "seed": 1000, "sweep": axis, "analyses": ["firing_efficiency"]}
    (truth,) = thresholds(run(NODE | grid))
    found = thresholds(run(NODE | {"search": SEARCH, "sweep": {"seed": list(range(200))}}))
    for name in ("threshold", "sigma"):
        estimate, reach = column(found, name), 1.96 * column(found, f"{name}_se")
        print(name, "covers", np.mean(np.abs(estimate - truth[name]) < reach))
        assert_covers(truth[name], estimate - reach, estimate + reach)
    print("trials", np.percentile(column(found, "trials"), [0, 50, 100]))
    assert column(found, "trials").max() <= 3200


@pytest.mark.parametrize(
    ("search", "expected"),
    [
        ({"range": [0, 500]}, 20 / -np.expm1(-0.5)),
        ({"range": ["0 pA", "0.5 uA"]}, 20 / -np.expm1(-0.5)),
        ({"over": "stimulus.width", "range": [0, 110]}, 10 * np.log(2)),
        (
            {"over": "parameters.tau", "range": {"start": 1e4, "stop": 0.1, "scale": "log"}},
            5 / np.log(2),
        ),
    ],
)
def test_without_noise_it_meets_the_closed_form(run, search, expected):
    sweep = run(LEAKY | {"search": search | FINE})
    (found,) = thresholds(sweep)
    assert found["threshold"] == pytest.approx(expected, rel=2e-6)
    assert found["threshold_low"] <= expected <= found["threshold_high"]
    assert (found["sigma"], found["jitter"], found["flags"]) == (0, 0, "")
    assert rows(sweep)[0]["firing_efficiency"] == 1
    again = run(json.loads(sweep.table("points").schema.metadata[b"ionsweep.spec"]))
    assert thresholds(again) == [found]


def test_a_count_stays_whole(run):
    train = {"kind": "train", "period": 2, "width": 1, "amplitude": 45}
    search = {"over": "stimulus.count", "range": [1, 50]}
    (found,) = thresholds(run(LEAKY | {"stimulus": train, "search": search}))
    peaks = 45 * -np.expm1(-0.1) * np.cumsum(np.exp(-0.2 * np.arange(50)))
    assert found["threshold"] == 1 + np.argmax(peaks > 20) and found["threshold_se"] == 0


def test_a_noisy_threshold_meets_its_law(run):
    """Frozen noise in the current makes the curve a probit with that sigma."""
    noise = {"kind": "ou", "mean": 0, "sigma": 3, "tau": 1e9, "stop": 5}
    spec = LEAKY | {"duration": 6, "stimulus": [LEAKY["stimulus"], noise], "shared_noise": True}
    spec["search"] = {"over": "stimulus.0.amplitude", "range": [0, 500], "relative_error": 0.002}
    (found,) = thresholds(run(spec))
    assert_agrees(found["threshold"], found["threshold_se"], 20 / -np.expm1(-0.5))
    assert_agrees(found["sigma"], found["sigma_se"], 3)


def test_a_range_without_one_threshold_is_null_and_the_rest_is_found(run):
    ranges = [[0, 3], [10, 30], [50, 0], [0, 50]]
    sweep = run(RANVIER | {"search": {}, "sweep": {"search.range": ranges}})
    found = thresholds(sweep)
    assert [x["flags"] for x in found] == ["outside_search"] * 2 + ["not_monotone", ""]
    assert [x["threshold"] is None for x in found] == [True, True, True, False]
    assert column(rows(sweep), "trials").tolist() == [0, 0, 0, 320]
    assert all(sweep.figure(name).data for name in sweep.figures)


def test_trials_that_diverge_give_null_with_their_cause(run):
    sweep = run(RANVIER | {"dt": 0.005, "search": SEARCH})
    assert thresholds(sweep)[0]["threshold"] is None and "lower dt" in sweep.warnings[0]


def test_without_noise_a_step_that_moves_the_threshold_is_flagged(run):
    spec = {"model": "hodgkin_huxley", "method": "deterministic", "integrator": "exponential"}
    spec |= {"duration": 20, "stimulus": {"kind": "pulse", "width": 1}, "search.range": [0, 50]}
    fine, coarse = thresholds(run(spec | {"sweep": {"dt": [0.002, 0.1]}}))
    assert coarse["threshold"] > 1.02 * fine["threshold"]
    assert (fine["flags"], coarse["flags"]) == ("", "large_dt")


def test_rheobase_and_chronaxie_meet_lapicques_law(run):
    widths = [1, 2.5, 5, 10, 20, 50, 100]
    spec = LEAKY | {"search": {"range": [0, 500]} | FINE, "analyses": ["strength_duration"]}
    sweep = run(spec | {"sweep": {"stimulus.width": widths}})
    (found,) = rows(sweep, "strength_duration")
    assert found["rheobase"] == pytest.approx(20, rel=1e-4) and not found["flags"]
    assert found["chronaxie"] == pytest.approx(10 * np.log(2), rel=3e-3)
    (line,) = (x for x in sweep.plot("strength_duration").axes[0].lines if x.get_marker() == "+")
    assert line.get_xydata().tolist() == [[found["chronaxie"], 2 * found["rheobase"]]]
    (short,) = rows(run(spec | {"sweep": {"stimulus.width": [10, 20]}}), "strength_duration")
    assert short["flags"] == "no_plateau not_estimable" and short["chronaxie"] is None
    (level,) = rows(
        run(spec | {"sweep": {"stimulus.width": [4, 8, 16, 32, 64]}}), "strength_duration"
    )
    assert not level["flags"]
    with pytest.raises(SettingError, match="lasts until 200 ms, after the trial has ended"):
        run(spec | {"sweep": {"stimulus.width": [10, 200]}})


def test_an_edited_spec_reuses_every_round(run):
    older = run(RANVIER | {"search": SEARCH | {"relative_error": 0.01}})
    again = older.extend(name="again")
    assert again.reused_trials == thresholds(older)[0]["trials"]
    assert thresholds(again) == thresholds(older)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"search": {"range": [5, 5]}}, "search.range: is empty"),
        ({"search": SEARCH | {"over": "g_na"}}, "search.over: .* is parameters.g_na"),
        ({"search": {"range": [0, "5 mV"]}}, "cannot convert 'mV'"),
        ({"search": SEARCH | {"over": "stimulus.amplitud"}}, "search.over: .*mean 'amplitude'"),
        ({"search": SEARCH | {"over": "parameters.gna"}}, "search.over: .*mean 'g_na'"),
        ({"search": SEARCH | {"over": "seed"}}, "search.over: must be a number that"),
        ({"search": SEARCH | {"max_trials": 100}}, "search.max_trials: must be at least"),
        ({"sweep": {"stimulus.amplitude": [1, 2]}}, "search.over: is swept too"),
        ({"model": "two_state"}, "search: needs spikes"),
        ({"precision": {"measure": "v_mean", "half_width": 1}}, "takes the place of search"),
    ],
)
def test_what_cannot_be_searched_is_refused_by_name(run, changes, said):
    with pytest.raises(SettingError, match=said):
        run(RANVIER | {"search": SEARCH} | changes)
