"""Flags in tables and warnings, and estimators whose assumptions fail."""

import numpy as np
import pytest
from scipy import stats

from simcore import documents
from tests.reference import mean_field
from tests.support import RANVIER, ROOT, SQUID, assert_agrees, case, one_point, rows


def flags(sweep, table="points"):
    """Each flag must have its warning."""
    column = sweep.table(table)["flags"].to_pylist()
    warned = {warning.partition(":")[0] for warning in sweep.warnings}
    assert set(" ".join(column).split()) <= warned
    return column


def test_the_demo_has_no_flag_and_no_warning(run):
    sweep = run(documents.read(ROOT / "examples" / "firing_efficiency.yaml"))
    assert set(flags(sweep) + flags(sweep, "firing_efficiency")) == {""} and not sweep.warnings


def test_a_point_that_cannot_be_solved_is_null_and_named(run):
    sweep = run(case("one_point_fails") | {"record": {"histogram": True}})
    assert [row["v_mean"] is None for row in rows(sweep)] == [False] * 3 + [True]
    assert flags(sweep) == ["", "", "", "unsolved"]
    assert "point 3 at parameters.phi_n = 1e-12" in sweep.warnings[0]
    assert set(sweep.table("histograms")["point"].to_pylist()) == {0, 1, 2}


def test_a_clamp_that_cannot_be_solved_has_null_moments_and_a_null_analysis(run):
    clamps = [{"holding": -80, "voltage": -20}, {"holding": -80, "waveform": [[0, -80], [1, 40]]}]
    sweep = run(
        case("tau_to_zero_hangs") | {"sweep": {"clamp": clamps}, "analyses": ["noise_analysis"]}
    )
    assert flags(sweep) == ["", "unsolved"] and "unsolved" in flags(sweep, "noise_analysis")[1]
    assert sweep.table("moments")["open.x.mean"].null_count == 1001


def test_a_point_in_many_chunks_has_the_flags_of_a_point_in_one(run):
    spec = SQUID | {"channels": {"na": 600, "k": 180}, "duration": 2000, "analyses": ["isi"]}
    sweep = run(spec | {"sweep": {"trials": [8, 256]}})
    assert flags(sweep) == ["few_channels"] * 2
    assert all("few_channels" in x for x in flags(sweep, "isi") + flags(sweep, "isi_histogram"))


def test_a_curve_with_two_thresholds_has_no_fit_and_each_side_has_one(run):
    spec = case("nonmonotone_probit")
    whole = run(spec)
    assert rows(whole, "firing_efficiency")[0]["threshold"] is None
    assert flags(whole, "firing_efficiency") == ["probit_misfit"]
    for start, stop, threshold in ((0, 14, 6.92), (-45, -5, -19.37)):
        axis = {"stimulus.amplitude": {"start": start, "stop": stop, "num": 21}}
        (fit,) = rows(run(spec | {"sweep": axis}), "firing_efficiency")
        assert fit["threshold"] == pytest.approx(threshold, rel=0.1)
        for scale, spikes in ((0.99, 0), (1.01, 1)):
            stimulus = spec["stimulus"] | {"amplitude": threshold * scale}
            noiseless = one_point("nonmonotone_probit", stimulus=stimulus, duration=30)
            assert len(mean_field.solve(noiseless, 1).spikes) == spikes


def test_a_curve_that_does_not_start_from_zero_is_flagged_and_its_errors_widened(run):
    sweep = run(case("probit_spontaneous"))
    assert flags(sweep, "firing_efficiency") == ["probit_misfit unevoked_spikes"]
    assert rows(sweep, "firing_efficiency")[0]["threshold_se"] > 2 * 0.17


def test_spikes_before_the_pulse_are_flagged_and_a_burn_in_keeps_them_out(run):
    sweep = run(case("spontaneous_as_evoked"))
    assert all("unevoked_spikes" in x for x in flags(sweep)[:8]) and not any(flags(sweep)[9:])
    before, after = rows(sweep, "firing_efficiency")
    assert "unevoked_spikes" in before["flags"]
    assert after["threshold"] == pytest.approx(6.92, rel=0.1)


def test_a_floor_of_spontaneous_spikes_is_flagged_without_an_amplitude_of_zero(run):
    spec = SQUID | {"trials": 300, "stimulus": {"kind": "pulse", "width": 1}}
    axes = {"duration": [40, 7], "stimulus.amplitude": [2, 4, 6, 8, 10, 12, 15]}
    long, short = rows(
        run(spec | {"sweep": axes, "analyses": ["firing_efficiency"]}), "firing_efficiency"
    )
    assert long["threshold"] < 5.5 and "unevoked_spikes" in long["flags"]
    assert short["threshold"] == pytest.approx(6.92, rel=0.1) and not short["flags"]


def test_a_threshold_of_passive_charging_is_flagged(run):
    assert flags(run(case("paired_pulse")), "firing_efficiency") == ["passive_spikes"]


def test_a_sensitivity_has_flags_by_measure(run):
    sweep = run(case("sensitivity_small_step") | {"sweep": {"coupling": ["cfd", "independent"]}})
    assert flags(sweep, "sensitivity") == ["few_pairs"] * 8 + [""] * 8


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["v_mean", "firing_rate"])
def test_precision_covers_the_truth_when_spikes_are_rare(run, measure):
    spec = case("precision_rare_spikes") | {"record": {"spikes": False}}
    if measure == "firing_rate":
        spec["precision"] = {"measure": measure, "half_width": 15}
    (truth,) = rows(run(RANVIER | {"stimulus": spec["stimulus"], "trials": 40_000, "seed": 1000}))
    points = rows(run(spec))
    covered = sum(abs(row[measure] - truth[measure]) <= row["half_width"] for row in points)
    assert stats.binomtest(covered, 100, 0.95, "less").pvalue > 0.01, covered
    assert np.median([row["trials"] for row in points]) < 1500


def test_precision_waits_for_a_rare_opening_that_moves_the_cell_far(run):
    channel = {"count": 1, "conductance": 5, "reversal": 0}
    channel["gates"] = {"o": {"alpha": 1e-4, "beta": 0.01}}
    model = {"currents": {"leak": "0.1 * (v + 65)"}, "channels": {"c": channel}}
    spec = {"model": model, "method": "exact", "duration": 100}
    (truth,) = rows(run(spec | {"trials": 400_000, "seed": 1000}))
    spec |= {"precision": {"measure": "v_mean", "half_width": 0.3}}
    points = rows(run(spec | {"sweep": {"seed": list(range(100))}}))
    covered = sum(abs(row["v_mean"] - truth["v_mean"]) <= row["half_width"] for row in points)
    assert stats.binomtest(covered, 100, 0.95, "less").pvalue > 0.01, covered


def test_match_does_not_depend_on_the_phase(run):
    sweep = run(case("resonance_phase"))
    assert [row["match"] for row in rows(sweep, "resonance")] == [1] * 9 and not sweep.warnings


def test_spikes_that_straddle_the_start_of_a_cycle_still_match(run):
    """A fast membrane follows the sine, and crosses its threshold just as that rises."""
    model = {"spike": {"threshold": -65, "rearm": -70}, "currents": {"leak": "5 * (v + 65)"}}
    parts = [{"kind": "sine", "amplitude": 50, "period": 100, "phase": 1}]
    parts += [{"kind": "poisson", "rate": 20, "jump": jump} for jump in (0.2, -0.2)]
    spec = {"model": model, "method": "exact", "duration": 2000, "trials": 4, "stimulus": parts}
    (row,) = rows(run(spec | {"burn_in": 100, "analyses": ["resonance"]}), "resonance")
    assert row["match"] == 1


def test_a_biphasic_train_has_the_cycles_of_its_pulses(run):
    train = {"kind": "train", "width": 1, "period": 25, "count": 10}
    parts = [train | {"amplitude": 20, "start": 100}, train | {"amplitude": -20, "start": 101}]
    spec = SQUID | {"method": "deterministic", "duration": 500, "stimulus": parts}
    (row,) = rows(run(spec | {"analyses": ["resonance"]}), "resonance")
    assert row["match"] == row["spikes_per_cycle"] == 1


def test_vector_strength_from_few_spikes_is_null_or_flagged(run):
    found = rows(run(case("vector_strength_few_spikes")), "resonance")
    assert all(row["flags"] == "few_spikes" for row in found if row["spikes_per_cycle"])
    assert [row["vector_strength"] is None for row in found] == [False] * 2 + [True] * 6


def test_laws_inside_one_bin_are_flagged_and_the_advised_range_tells_them_apart(run):
    spec = case("l1_one_bin")
    assert all("few_bins" in x for x in flags(run(spec), "l1"))
    sweep = run(spec | {"record": {"histogram": {"range": [-65.4, -64.2]}}})
    assert rows(sweep, "l1")[1]["l1_voltage"] > 1.8 and "few_bins" not in " ".join(sweep.warnings)


def test_samples_outside_the_bins_flag_the_distance(run):
    sweep = run(case("l1_floor_transient") | {"record": {"histogram": {"range": [0, 50]}}})
    assert flags(sweep, "l1") == ["outside_range"]


def test_the_floor_of_a_transient_comes_from_whole_trials(run):
    spec = case("l1_floor_transient")
    (row,) = rows(run(spec), "l1")
    assert row["l1_voltage_floor"] == pytest.approx(0.06, abs=0.012)
    assert row["l1_voltage_floor"] < row["l1_voltage"] and not row["flags"]
    assert "unsure_floor" in flags(run(spec | {"trials": 2}), "l1")[0]


def test_regular_intervals_have_no_tail(run):
    assert flags(run(case("isi_regular")), "isi") == ["no_tail"]


def test_noise_analysis_needs_a_mean_that_moves_and_a_variance_that_bends(run):
    spec = case("noise_analysis_no_step")
    sweep = run(spec)
    assert sweep.table("noise_analysis")["fitted_channels"].null_count == 4
    assert flags(sweep, "noise_analysis") == ["not_estimable"] * 4
    spec["initial"] = {"channels": {"c": {"closed": 100}}}
    spec["sweep"] = {"parameters.k_open": [0.001, 0.2]}
    weak, right = rows(run(spec), "noise_analysis")
    assert (weak["flags"], right["flags"]) == ("weak_fit", "")
    assert_agrees(right["fitted_channels"], right["fitted_channels_se"], 100)


def test_a_variance_that_is_no_parabola_is_flagged(run):
    starts = [{"c": {"closed": 100}}, {"c": {"open": 30, "closed": 70}}]
    spec = case("noise_analysis_no_step") | {"sweep": {"initial.channels": starts}}
    assert ["no_parabola" in x for x in flags(run(spec), "noise_analysis")] == [False, True]


def test_a_few_dwells_are_flagged(run):
    spec = {"model": "two_state", "method": "exact", "analyses": ["dwell_times"]}
    sweep = run(spec | {"sweep": {"duration": [50, 5000]}})
    assert flags(sweep, "dwell_times") == ["few_dwells", ""]
