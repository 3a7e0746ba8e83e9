"""Sensitivities, precision targets and extension."""

import numpy as np
import pytest

from tests.support import CURRENT, MORRIS_LECAR, RANVIER, assert_agrees, assert_covers, column, rows

COUPLINGS = ["independent", "crn", "crp", "cfd"]
CLAMPED = {
    "model": "two_state",
    "method": "exact",
    "channels": 20,
    "clamp": {"holding": 0},
    "duration": 20,
}
CLAMPED["record"] = {"moments": False}
BY_CURRENT = {"parameter": "stimulus.amplitude", "step": 2}
SEEDS = {"seed": list(range(200))}


def slopes(sweep, measure):
    return [row for row in rows(sweep, "sensitivity") if row["measure"] == measure]


def test_two_state_derivatives_match_the_analytic_ones(run):
    pairings = [["exact", c] for c in COUPLINGS] + [["langevin", "crn"], ["markov", "independent"]]
    axes = {
        "sensitivity": [
            {"parameter": "parameters.k_open", "step": 0.01},
            {"parameter": "channels.c", "step": 2},
        ]
    }
    sweep = run(
        CLAMPED | {"dt": 0.05, "trials": 20_000, "sweep": axes | {"method, coupling": pairings}}
    )
    found = slopes(sweep, "open.c.mean")
    for row, expected in zip(found, [20 * 0.05 / 0.25**2] * 6 + [0.8] * 6, strict=True):
        assert_agrees(row["estimate"], row["se"], expected)
        assert row["se"] < 0.1 * expected
        assert row["variance"] == pytest.approx(row["se"] ** 2 * row["pairs"])


@pytest.mark.slow
def test_planar_derivative_matches_two_density_solutions(run):
    spec = {
        "model": "morris_lecar_planar",
        "stimulus": CURRENT,
        "duration": 3000,
        "burn_in": 1000,
        "channels": 10,
    }
    low, high = rows(run(spec | {"method": "density", "sweep": {"stimulus.amplitude": [95, 105]}}))
    spec |= {"method": "exact", "trials": 500, "sensitivity": BY_CURRENT | {"step": 10}}
    for row in slopes(run(spec | {"sweep": {"coupling": COUPLINGS}}), "v_mean"):
        assert_agrees(row["estimate"], row["se"], (high["v_mean"] - low["v_mean"]) / 10)
        assert row["se"] < 0.1 * row["estimate"]


def test_couplings_cut_the_variance(run):
    spec = MORRIS_LECAR | {"duration": 200, "trials": 3000, "sensitivity": BY_CURRENT}
    sweep = run(spec | {"sweep": {"coupling": COUPLINGS}})
    independent, crn, crp, cfd = (row["variance"] for row in slopes(sweep, "v_mean"))
    assert independent > 30 * crp and independent > 4 * cfd and independent > crn
    for measure in ("firing_rate", "firing_efficiency", "latency_mean", "isi_variance"):
        plain, _, best, _ = slopes(sweep, measure)
        assert_agrees(plain["estimate"], plain["se"], best["estimate"], best["se"])


def around(found, name, error):
    return column(found, name) - 1.96 * column(found, error), column(found, name) + 1.96 * column(
        found, error
    )


@pytest.mark.slow
def test_intervals_cover_the_truth_over_200_seeds(run):
    """Each jump fires the cell, so its spikes are a Poisson process."""
    spec = {"model": "lif", "method": "exact", "duration": 50, "sweep": SEEDS}
    spec["stimulus"] = {"kind": "poisson", "rate": 0.02, "jump": 50}
    sweep = run(spec | {"trials": 300, "sensitivity": {"parameter": "stimulus.rate", "step": 0.01}})
    points, efficiency = rows(sweep), -np.expm1(-1)
    assert_covers(
        efficiency,
        column(points, "firing_efficiency_low"),
        column(points, "firing_efficiency_high"),
    )
    assert_covers(20, *around(points, "firing_rate", "firing_rate_se"))
    assert_covers(1000, *around(slopes(sweep, "firing_rate"), "estimate", "se"))
    points = rows(run(spec | {"precision": {"measure": "firing_rate", "half_width": 1.5}}))
    assert all(row["precision_reached"] for row in points)
    rate, reach = column(points, "firing_rate"), column(points, "half_width")
    assert_covers(20, rate - reach, rate + reach)


@pytest.mark.slow
def test_threshold_intervals_cover_the_truth_over_200_seeds(run):
    spec = RANVIER | {
        "duration": 0.5,
        "analyses": ["firing_efficiency"],
        "record": {"spikes": False},
    }
    axis = {"stimulus.amplitude": [5.3, 5.6, 5.8, 6.1]}
    (truth,) = rows(
        run(spec | {"trials": 50_000, "seed": 1000, "sweep": axis}), "firing_efficiency"
    )
    fits = rows(run(spec | {"trials": 200, "sweep": SEEDS | axis}), "firing_efficiency")
    assert_covers(truth["threshold"], column(fits, "threshold_low"), column(fits, "threshold_high"))


def test_precision_spends_trials_where_they_are_needed(run):
    axis = {"stimulus.amplitude": {"start": 5, "stop": 6.5, "num": 16}}
    precision = {"measure": "firing_efficiency", "half_width": 0.01}
    sweep = run(RANVIER | {"subunits": "uncoupled", "sweep": axis, "precision": precision})
    points = rows(sweep)
    assert all(
        row["firing_efficiency_high"] - row["firing_efficiency_low"] <= 0.02 for row in points
    )
    assert points[0]["firing_efficiency"] == 0 and points[0]["trials"] >= 189
    worst = max(row["firing_efficiency"] * (1 - row["firing_efficiency"]) for row in points)
    assert column(points, "trials").sum() < 16 * worst * (1.96 / 0.01) ** 2 / 3
    totals = [[row["stimulus.amplitude"], row["trials"]] for row in points]
    plain = run(
        RANVIER | {"subunits": "uncoupled", "sweep": {"stimulus.amplitude, trials": totals}}
    )
    assert plain.table("trials").drop_columns("trials").equals(sweep.table("trials"))


def test_precision_says_when_it_was_not_reached(run):
    sweep = run(
        RANVIER | {"precision": {"measure": "v_mean", "half_width": 1e-6, "max_trials": 100}}
    )
    (row,) = rows(sweep)
    assert (row["trials"], row["precision_reached"]) == (100, False)
    assert any("max_trials" in warning for warning in sweep.warnings)


@pytest.mark.slow
def test_precision_does_not_stop_before_a_rare_event_has_been_seen(run):
    spec = CLAMPED | {"channels": 1, "duration": 2, "parameters": {"k_open": 0.002, "k_close": 0.5}}
    spec |= {"precision": {"measure": "open.c.mean", "half_width": 0.001}, "sweep": SEEDS}
    points = rows(run(spec))
    mean, reach = column(points, "open.c.mean"), column(points, "half_width")
    assert_covers(0.002 / 0.502, mean - reach, mean + reach)


def test_an_extension_replaces_the_axis_of_a_setting_that_it_gives(run):
    older = run(RANVIER | {"sweep": {"trials": [3, 4], "seed": [0, 1]}})
    assert column(rows(older.extend(trials=9)), "trials").tolist() == [9, 9]


def test_an_extension_computes_only_what_is_new_and_outlives_its_origin(run):
    spec = RANVIER | {
        "trials": 1001,
        "sweep": {"stimulus.amplitude": [5.6, 5.8]},
        "record": {"traces": 2},
    }
    older, axis = run(spec), {"stimulus.amplitude": [5.4, 5.6, 5.8]}
    wider = older.extend(sweep=axis)
    # No two computations take the same time to the nanosecond.
    assert (
        column(rows(wider), "cpu_seconds")[1:].tolist()
        == column(rows(older), "cpu_seconds").tolist()
    )
    longer = wider.extend(trials=1010)
    assert (column(rows(longer), "cpu_seconds") - column(rows(wider), "cpu_seconds") > 0).all()
    older.delete()
    wider.delete()
    fresh = run(spec | {"trials": 1010, "sweep": axis})
    for name in ("trials", "spikes", "traces"):
        assert longer.table(name).equals(fresh.table(name))


def test_what_cannot_be_reused_is_computed_again(run):
    spec = MORRIS_LECAR | {"duration": 500, "trials": 40, "record": {"histogram": {"bins": 10}}}
    older = run(spec)
    changes = [
        {"record": {"histogram": {"bins": 20}}},
        {"duration": 600},
        {"trials": 33},
        {"seed": 1},
    ]
    for change in changes:
        extended, fresh = older.extend(change), run(spec | change)
        assert all(
            extended.table(name).equals(fresh.table(name)) for name in ("trials", "histograms")
        )
    (work,) = older.store.glob(f"{older.folder.path}/work/*")
    work.rename(work.with_name("0.0.1-older"))
    upgraded = older.extend()
    assert upgraded.table("trials").equals(older.table("trials"))
    assert rows(upgraded)[0]["cpu_seconds"] != rows(older)[0]["cpu_seconds"]


def test_an_extension_that_reorders_the_stimuli_takes_the_derivative_by_the_new_first(run):
    parts = [CURRENT, {"kind": "pulse", "amplitude": 20, "start": 10, "width": 5}]
    spec = MORRIS_LECAR | {"duration": 100, "trials": 40, "coupling": "cfd"}
    spec["sensitivity"] = {"parameter": "stimulus.0.amplitude", "step": 10}
    older, swapped = run(spec | {"stimulus": parts}), {"stimulus": parts[::-1]}
    before, extended, fresh = (
        slopes(sweep, "v_mean")[0]["estimate"]
        for sweep in (older, older.extend(swapped), run(spec | swapped))
    )
    assert extended == fresh != before
