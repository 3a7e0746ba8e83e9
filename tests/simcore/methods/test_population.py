"""`density` with finite jumps, a variable or a changing input: against closed forms and `exact`."""

import numpy as np
import pytest
from scipy import stats

import simcore
from tests.support import assert_agrees, codes, rows

FINITE = {"method": "density", "density": {"jumps": "finite"}}
CELL = {"capacitance": 0.375, "initial_voltage": -73, "currents": {"leak": "0.025 * (v + 73)"}}
ADAPTING = CELL | {
    "spike": {"threshold": -53, "reset": -65},
    "currents": CELL["currents"] | {"adaptation": "w"},
    "variables": {
        "w": {"initial": 0, "rate": "(0.004 * (v + 73) - w) / 100", "on_spike": "w + 0.05"}
    },
}


def poisson(rate, jump, **more):
    return {"kind": "poisson", "rate": rate, "jump": jump} | more


STEP = [poisson(2, 0.5), poisson(2, 0.5, start=40)]


def solved(model, stimulus, duration=100, **more):
    return simcore.simulate(**FINITE | more, model=model, stimulus=stimulus, duration=duration)


@pytest.mark.parametrize(
    ("jumps", "rate", "error"), [((12, 0.1), 4.04, 0.02), ((2.4, 0.5), 12.3, 0.03)]
)
def test_the_reference_rates(jumps, rate, error):
    found = solved("lif", poisson(*jumps))
    assert_agrees(found.measures["firing_rate"], 0, rate, error)
    assert not found.flags


STEADY = {
    "0.05 Hz": ("lif", [poisson(1.67, 0.5)], 400),
    "130 Hz": ("lif", [poisson(10, 0.5)], 8),
    "large jumps": ("lif", [poisson(0.4, 3)], 200),
    "inhibition": ("lif", [poisson(12, 0.2), poisson(1, -1.5)], 40),
    "inhibition alone": ("lif", [poisson(2, -1), {"kind": "constant", "amplitude": 1.3}], 40),
    "refractory": ("lif_refractory", [poisson(8, 0.5)], 8),
    "adapting": (ADAPTING, [poisson(4, 0.5)], 16),
    "small jumps": pytest.param("lif", [poisson(12, 0.1)], 400, marks=pytest.mark.validation),
    "rare, refractory": pytest.param(
        "lif_refractory", [poisson(2, 0.5)], 64, marks=pytest.mark.validation
    ),
}


@pytest.mark.parametrize(("model", "stimulus", "trials"), STEADY.values(), ids=STEADY)
def test_the_stationary_law_is_that_of_the_jumps(model, stimulus, trials):
    found, histogram = solved(model, stimulus), {"bins": 8, "range": [-93, -53]}
    length = 2500 if model == "lif_refractory" and trials < 10 else 20_500
    settings = {"model": model, "stimulus": stimulus, "duration": length, "burn_in": 500}
    settings |= {"record": {"every": 7, "histogram": histogram}, "trials": trials}
    true = simcore.simulate(**settings, method="exact")
    for name in ("firing_rate", "v_mean"):
        assert_agrees(found.measures[name], 0, true.measures[name], true.measures[f"{name}_se"])
    assert found.measures["v_std"] == pytest.approx(true.measures["v_std"], rel=0.01)
    ours, theirs = (x.tables["histograms"] for x in (simcore.simulate(**settings, **FINITE), true))
    for v, share in zip(theirs["v"], theirs["probability"], strict=True):
        if share > 0.01:  # one sample in five counts as independent
            assert_agrees(
                ours["probability"][ours["v"] == v],
                (5 * share / theirs["count"].sum()) ** 0.5,
                share,
            )
    assert not found.flags


def test_the_limit_is_far_too_low_where_firing_is_rare_and_points_to_the_jumps():
    limit, true = (
        solved("lif", poisson(1.67, 0.5), density={"jumps": x}) for x in ("diffusion", "finite")
    )
    assert true.measures["firing_rate"] > 2 * limit.measures["firing_rate"]
    assert "density.jumps: finite" in limit.warnings[0]
    assert codes(solved("lif_refractory", poisson(1.67, 0.5), density={})) == {"large_jumps"}


def test_the_limit_with_a_dead_time_meets_siegerts_formula():
    model = CELL | {"spike": {"threshold": -53, "reset": -90}}
    plain = solved(model, poisson(12, 0.1), density={}).measures["firing_rate"]
    model["variables"] = {"age": {"initial": 100, "rate": 1, "on_spike": 0}}
    model["currents"] = {"leak": "0.025 * (v + 73) + 1e4 * (v + 90) / (1 + exp((age - 20) * 3))"}
    # The hold ends about where its rate is 1 / ms, which is worth a 0.2 ms more of this.
    held = 20 + np.log(1e4 / 0.375 / 3) / 3 + 0.5772 / 3
    found = solved(model, poisson(12, 0.1), density={}).measures["firing_rate"]
    assert plain == pytest.approx(3.952, rel=1e-3)
    assert found == pytest.approx(1000 / (1000 / 3.952 + held), rel=3e-3)


@pytest.mark.parametrize("jumps", ["finite", "diffusion"])
def test_without_a_threshold_the_moments_meet_campbells_theorem(jumps):
    stimulus = [poisson(3, 0.5, start=10, stop=60), poisson(1, -1)]
    stimulus += [{"kind": "sine", "amplitude": 0.2, "period": 20}]
    stimulus += [{"kind": "pulse", "amplitude": 0.3, "start": 30, "width": 5}]
    found = solved(CELL, stimulus, density={"jumps": jumps}, burn_in=50)
    moments = found.tables["moments"]
    t, w = moments["time"], 2 * np.pi / 20

    def box(start, stop, tau):
        return tau * (
            np.exp(-np.maximum(t - stop, 0) / tau) - np.exp(-np.maximum(t - start, 0) / tau)
        )

    wave = (np.sin(w * t) / 15 - w * np.cos(w * t) + w * np.exp(-t / 15)) / (w * w + 15**-2)
    mean = (
        -73 + 1.5 * box(10, 60, 15) - box(0, 100, 15) + (0.2 * wave + 0.3 * box(30, 35, 15)) / 0.375
    )
    variance = 0.75 * box(10, 60, 7.5) + box(0, 100, 7.5)
    assert moments["v.mean"] == pytest.approx(mean, abs=0.01)
    assert moments["v.variance"] == pytest.approx(variance, rel=5e-3)
    assert found.measures["v_mean"] == pytest.approx(np.trapezoid(mean, t) / 50, abs=0.01)
    assert "rate" not in moments and not found.flags


@pytest.mark.parametrize(
    ("model", "stimulus", "trials"),
    [
        ("lif", STEP, 100_000),
        (
            "lif",
            [poisson(2, 0.5), {"kind": "pulse", "amplitude": 2, "start": 40, "width": 3}],
            20_000,
        ),
        pytest.param(
            "lif",
            [poisson(2, 0.5), {"kind": "sine", "amplitude": 1, "period": 25}],
            100_000,
            marks=pytest.mark.validation,
        ),
        pytest.param("lif_refractory", STEP, 20_000, marks=pytest.mark.validation),
        pytest.param(ADAPTING, STEP, 100_000, marks=pytest.mark.validation),
    ],
)
def test_the_rate_over_time_matches_a_histogram_bin_by_bin(model, stimulus, trials):
    found = solved(model, stimulus, record={"every": 0.02})
    rate = found.tables["moments"]["rate"]
    expected = ((rate[1:] + rate[:-1]) / 2).reshape(100, -1).mean(axis=1) * trials / 1000
    true = simcore.simulate(
        model=model, stimulus=stimulus, duration=100, method="exact", trials=trials
    )
    counts = np.histogram(true.spikes["time"], np.arange(101))[0]
    assert_agrees(counts, np.sqrt(expected + 1), expected)
    full = expected > 10
    assert stats.chi2.sf(np.sum((counts - expected)[full] ** 2 / expected[full]), full.sum()) > 1e-3
    assert not found.flags


@pytest.mark.validation
def test_channels_and_a_variable_follow_a_pulse():
    gate = {"alpha": "0.2 * exp((v + 70) / 20)", "beta": 0.3}
    model = CELL | {
        "channels": {"k": {"count": 2, "conductance": 0.02, "reversal": -90, "gates": {"n": gate}}}
    }
    model["variables"] = {"x": {"initial": -73, "rate": "(v - x) / 5"}}
    stimulus = [poisson(1, 1), {"kind": "pulse", "amplitude": 0.5, "start": 5, "width": 10}]
    settings = {
        "model": model,
        "stimulus": stimulus,
        "duration": 20,
        "record": {"every": 4, "variables": ["v", "x"]},
    }
    ours = simcore.simulate(**settings, **FINITE).tables["moments"]
    theirs = simcore.simulate(**settings, method="exact", trials=20_000).tables["moments"]
    for name in ("v", "x", "open.k"):
        variance = theirs[f"{name}.variance"]
        assert_agrees(
            ours[f"{name}.mean"], np.sqrt(variance / 20_000), theirs[f"{name}.mean"], slack=1e-3
        )
        assert_agrees(
            ours[f"{name}.variance"], variance * np.sqrt(3 / 20_000), variance, slack=1e-3
        )


def test_a_rate_that_no_grid_resolves_is_flagged():
    assert codes(solved("lif", {"kind": "pulse", "amplitude": 1, "start": 1, "width": 12}, 12)) == {
        "coarse_grid"
    }


UNIT = {"initial_voltage": 0, "spike": {"threshold": 1, "reset": 0}, "currents": {"leak": "v / 10"}}


@pytest.mark.parametrize(
    ("leak", "jump", "spikes_a_jump"),
    [
        ("v / 10", 1, 1),
        ("v / 10", 1.001, 1),
        ("v / 10", 1.01, 1),
        (0, 0.25, 1 / 4),
        (0, 0.0999, 1 / 11),
        (0, 0.3, 1 / 4),
    ],
)
def test_a_spike_of_mass_at_the_threshold_is_right_or_flagged(leak, jump, spikes_a_jump):
    found = solved(UNIT | {"currents": {"leak": leak}}, poisson(0.1, jump))
    right = found.measures["firing_rate"] == pytest.approx(100 * spikes_a_jump, rel=0.01)
    assert right or codes(found) == {"coarse_grid"}
    assert jump != 0.3 or (right and not found.flags)


def test_a_histogram_that_a_spike_of_mass_spoils_is_flagged():
    assert codes(solved(UNIT, poisson(0.5, 0.2), record={"histogram": {"range": [0, 1]}})) == {
        "coarse_grid"
    }


def test_a_formula_that_saturates_in_the_stimulus_is_followed():
    model = UNIT | {"currents": {"x": "v / 10 - 0.15 * stimulus / (stimulus + 1)"}}
    stimulus = [poisson(1, 0.03), {"kind": "table", "points": [[0, 100], [1, 2], [100, 0]]}]
    true = simcore.simulate(
        model=model, stimulus=stimulus, duration=40, method="exact", trials=5000
    )
    found = solved(model, stimulus, 40)
    assert_agrees(
        found.measures["firing_rate"],
        0,
        true.measures["firing_rate"],
        true.measures["firing_rate_se"],
    )
    assert not found.flags


def test_what_it_cannot_record_is_null_and_spoils_nothing():
    found = solved("lif", STEP, 50, record={"variables": "stimulus"})
    assert (
        np.isnan(found.tables["moments"]["stimulus.mean"]).all()
        and found.measures["firing_rate"] > 0
    )


def test_a_voltage_that_runs_away_has_no_law():
    with pytest.raises(simcore.SimulationError, match="runs away"):
        solved(UNIT | {"currents": {"leak": 0}}, [poisson(1, 0.1), poisson(2, -0.1)])


def test_a_sweep_has_the_rate_beside_the_trials_and_keeps_the_two_equations_apart(run):
    spec = {"model": "lif", "stimulus": STEP, "duration": 80, "trials": 8, "record.variables": "v"}
    sweep = run(spec | {"sweep": {"method": ["density", "exact"]}})
    rates = [[x["rate"] for x in rows(sweep, "moments") if x["point"] == i] for i in (0, 1)]
    assert max(rates[0]) > 50 and set(rates[1]) == {None}
    (line, _) = sweep.plot("moments", measure="rate").axes[0].lines
    assert line.get_ydata().tolist() == rates[0]
    finite = sweep.extend(density={"jumps": "finite"})
    assert rows(finite)[0]["firing_rate"] == solved("lif", STEP, 80).measures["firing_rate"]
    assert rows(finite)[0]["firing_rate"] != rows(sweep)[0]["firing_rate"]


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"model": "lif_synaptic"}, "these 5 would take 62,500,000,000 nodes, or 156,250 GB"),
        ({"stimulus": {"kind": "ou", "sigma": 1, "tau": 1}}, "cannot follow an ou input"),
        ({"model": "morris_lecar"}, "these counts give 1,681 states, and density takes 200"),
    ],
)
def test_more_is_refused_with_its_size(settings, said):
    with pytest.raises(simcore.SettingError, match=said):
        simcore.simulate(**FINITE | {"model": "lif", "stimulus": STEP, "duration": 10} | settings)
