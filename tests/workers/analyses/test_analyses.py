import numpy as np
import pytest

from tests.support import MORRIS_LECAR, RANVIER, assert_agrees, mean_and_error, rows

LONG = MORRIS_LECAR | {
    "duration": "11 s",
    "burn_in": "1 s",
    "trials": 64,
    "record": {"every": 2, "spikes": False},
}
STEP = {"model": "hodgkin_huxley", "channels": {"na": 0, "k": 300}, "dt": 0.002, "duration": 6}
STEP |= {"clamp": {"holding": -90, "voltage": 70}, "record": {"every": 0.05}}


@pytest.mark.parametrize("reference", ["exact", "density"])
def test_exact_methods_sit_at_the_noise_floor(run, reference):
    axes = {
        "channels": [1, 2, 5],
        "method": list(
            dict.fromkeys([reference, "exact", "rtc", "gillespie", "piecewise_constant"])
        ),
    }
    found = rows(
        run(LONG | {"sweep": axes, "analyses": [{"kind": "l1", "reference": reference}]}), "l1"
    )
    assert len(found) == 3 * (len(axes["method"]) - 1)
    for part in ("l1_voltage", "l1_full"):
        ratios = {
            method: [r[part] / r[f"{part}_floor"] for r in found if r["method"] == method]
            for method in axes["method"]
        }
        assert min(ratios.pop("piecewise_constant")) > 5
        # Between seeds a distance scatters by about a quarter of its floor.
        exact = np.concatenate(list(ratios.values()))
        assert exact.max() < 2 and abs(exact.mean() - 1) < 0.35


@pytest.mark.slow
@pytest.mark.parametrize(("trials", "duration"), [(40, "2 s"), (1, "60 s")])
def test_the_floor_is_the_distance_between_seeds_even_when_samples_are_correlated(
    run, trials, duration
):
    spec = LONG | {"channels": 10, "trials": trials, "duration": duration, "record": {"every": 0.2}}
    spec["points"] = [{"seed": seed, "burn_in": 1000 + seed // 2} for seed in range(2)]
    spec["sweep"] = {"parameters.g_l": {"start": 2, "stop": 2.001, "num": 30}}
    found = rows(
        run(spec | {"analyses": [{"kind": "l1", "between": "seed", "reference": 0}]}), "l1"
    )
    for part in ("l1_voltage", "l1_full"):
        assert_agrees(*mean_and_error([row[part] / row[f"{part}_floor"] for row in found]), 1)


def test_compared_points_share_bins_and_differing_counts_have_no_full_distance(run):
    axes = {"channels, stimulus.amplitude": [[2, 100], [5, 60]]}
    sweep = run(
        LONG | {"sweep": axes, "analyses": [{"kind": "l1", "between": "channels", "reference": 2}]}
    )
    (row,) = rows(sweep, "l1")
    assert row["l1_voltage"] > 0.2 and row["l1_full"] is None
    assert any("counts differ" in warning for warning in sweep.warnings)
    assert len(sweep.table("histograms")["v_width"].unique()) == 1


def test_samples_outside_a_histogram_are_counted(run):
    sweep = run(LONG | {"record": {"every": 10, "histogram": {"bins": 5, "range": [-20, 0]}}})
    found = rows(sweep, "histograms")
    assert sum(row["count"] for row in found) == 64 * 1000
    assert {row["v"] for row in found} == {None, -18, -14, -10, -6, -2}
    assert any("outside" in warning for warning in sweep.warnings)


def test_noise_analysis_finds_the_count_only_where_the_paper_does(run):
    right = [
        [method, "coupled"] for method in ("markov", "exact", "langevin", "binomial", "density")
    ]
    wrong = [["markov", "uncoupled"], ["langevin_steady", "coupled"]]
    sweep = run(
        STEP
        | {
            "trials": 4000,
            "sweep": {"method, subunits": right + wrong},
            "analyses": ["noise_analysis"],
        }
    )
    found = rows(sweep, "noise_analysis")
    for row in found[:5]:
        assert_agrees(row["fitted_channels"], row["fitted_channels_se"], 300, slack=1e-3)
        assert_agrees(row["fitted_unit"], row["fitted_unit_se"], 1, slack=1e-5)
        assert row["fitted_channels_se"] < 10
    assert all(row["fitted_channels"] > 370 and row["fitted_unit"] < 0.85 for row in found[5:])
    assert [row["time"] for row in rows(sweep, "moments")[:4]] == [0, 0.05, 0.1, 0.15]


def test_two_state_dwell_times(run):
    axes = {
        "method": ["exact", "rtc", "markov", "binomial"],
        "trials, duration": [[1, 4e4], [4000, 10]],
    }
    spec = {
        "model": "two_state",
        "parameters": {"k_open": 0.2, "k_close": 0.05},
        "channels": 3,
        "dt": 0.01,
    }
    for row in rows(run(spec | {"sweep": axes, "analyses": ["dwell_times"]}), "dwell_times"):
        for column, expected in {
            "open_mean": 20,
            "closed_mean": 5,
            "open_probability": 0.8,
        }.items():
            assert_agrees(row[column], row[f"{column}_se"], expected)
            assert row[f"{column}_se"] < 0.03 * expected


def test_isi_recovers_a_poisson_process(run):
    """Each jump fires the cell, so the intervals are exponential."""
    spec = {"model": "lif", "method": "exact", "duration": 500, "trials": 2000}
    spec |= {"stimulus": {"kind": "poisson", "jump": 50}, "sweep": {"stimulus.rate": [0.02, 0.04]}}
    sweep = run(
        spec | {"analyses": [{"kind": "isi", "between": "stimulus.rate", "reference": 0.04}]}
    )
    slow, fast = rows(sweep, "isi")
    for row in (slow, fast):
        assert_agrees(row["rate"], row["rate_se"], 1000 * row["stimulus.rate"])
        assert_agrees(row["refractory"], row["refractory_se"], 0)
    assert 15 < slow["wasserstein"] < 25 and fast["wasserstein"] is None
    assert (
        sum(row["count"] for row in rows(sweep, "isi_histogram"))
        == slow["intervals"] + fast["intervals"]
    )


def test_an_all_or_nothing_curve_gives_a_bracket_and_a_warning(run):
    axes = {"stimulus.amplitude": [5, 5.5, 6, 6.5]}
    sweep = run(
        RANVIER | {"method": "deterministic", "sweep": axes, "analyses": ["firing_efficiency"]}
    )
    (fit,) = rows(sweep, "firing_efficiency")
    assert (fit["threshold"], fit["sigma"], fit["threshold_low"], fit["threshold_high"]) == (
        None,
        None,
        5.5,
        6,
    )
    assert any("all or nothing" in warning for warning in sweep.warnings)


def test_diverging_trials_give_null_statistics_and_a_warning(run):
    axes = {"dt": [0.001, 0.005], "stimulus.amplitude": [5.4, 5.8, 6.2]}
    sweep = run(RANVIER | {"trials": 500, "sweep": axes, "analyses": ["firing_efficiency"]})
    sound, failed = rows(sweep)[1::3]
    assert sound["failed"] == 0 and 0.5 < sound["firing_efficiency"] < 0.8
    assert failed["failed"] > 200 and failed["firing_efficiency"] is failed["v_mean"] is None
    assert (
        sum(row["failed"] for row in rows(sweep, "trials") if row["point"] == 4) == failed["failed"]
    )
    assert [row["threshold"] is None for row in rows(sweep, "firing_efficiency")] == [False, True]
    assert any("lower dt" in warning for warning in sweep.warnings)


def test_resonance_counts_only_the_cycles_of_a_train(run):
    train = {"kind": "train", "amplitude": 4, "width": 4, "period": 40, "start": 110, "count": 5}
    spec = {"model": "lif", "method": "exact", "duration": 400, "stimulus": train}
    (row,) = rows(run(spec | {"analyses": ["resonance"]}), "resonance")
    assert row["match"] == row["spikes_per_cycle"] == 1


def test_listed_methods_meet_a_reference_that_has_no_dt(run):
    points = [{"method": "exact"}, {"method": "markov", "dt": 0.1}, {"method": "markov", "dt": 1}]
    found = rows(run(LONG | {"points": points, "trials": 8, "analyses": ["l1"]}), "l1")
    assert [row["dt"] for row in found if row["l1_voltage"]] == [0.1, 1]


def test_a_threshold_has_the_unit_of_its_axis(run):
    analysis = {"kind": "firing_efficiency", "over": "stimulus.width"}
    sweep = run(
        RANVIER
        | {"trials": 200, "sweep": {"stimulus.width": [0.095, 0.1, 0.105]}, "analyses": [analysis]}
    )
    assert (
        b'"threshold": "ms"' in sweep.table("firing_efficiency").schema.metadata[b"ionsweep.units"]
    )


def test_known_biases_come_with_a_warning(run):
    spec = {
        "model": "lif",
        "duration": 200,
        "trials": 500,
        "sweep": {"method": ["exact", "density"]},
    }
    warnings = " ".join(
        run(spec | {"stimulus": {"kind": "poisson", "rate": 0.1, "jump": 8}}).warnings
    )
    assert "biased low" in warnings and "jumps this large" in warnings
