"""Every method, on cells that nobody chose, against the reference simulator.

A run of `make validate` makes some thousands of comparisons, so they are at 4.5 standard errors.
"""

import re

import numpy as np
import pytest
from scipy import stats

import simcore
from simcore.methods import methods
from tests.reference import mean_field, sampled
from tests.simcore.methods.random_models import DURATION, Draw
from tests.support import codes

EXACT = ["exact", "rtc", "gillespie"]
WHOLE = ["markov", "binomial"]
TRUE_VARIANCE = [*EXACT, *WHOLE, "langevin", "langevin_matrix", "density"]
APPROXIMATE = [name for name in methods() if name not in (*EXACT, "density")]
DEVIATIONS, TRIALS, MANY_CHANNELS = 4.5, 256, 2000


def seeds(few, many):
    return [*range(few), *(pytest.param(n, marks=pytest.mark.validation) for n in range(few, many))]


def in_turn(names, seed, count=1):
    return [names[(seed * count + i) % len(names)] for i in range(count)]


def assert_path(result, expected, tolerance):
    """Of the first trial. The tolerance is in mV and in ms."""
    trials, spikes = result.trials, result.spikes
    assert not trials["failure"].any()
    assert spikes["time"][spikes["trial"] == 0] == pytest.approx(expected.spikes, abs=tolerance)
    assert trials["v_mean"][0] == pytest.approx(expected.v_mean, abs=tolerance)
    assert trials["v_variance"][0] ** 0.5 == pytest.approx(expected.v_std, abs=tolerance + 3e-3)
    for name, value in expected.measures.items():
        # The reference looks for an extreme only at its own steps.
        assert trials[name][0] == pytest.approx(value, rel=tolerance, abs=3 * tolerance + 1e-3), (
            name
        )


def assert_law(result, expected, settings, method, slack):
    """Of the channels that carry no current, and so are independent."""
    written, count = settings["model"]["channels"]["x"]["count"], settings["channels"]["x"]
    mean, found = expected.open_mean["x"] * count / written, result.trials["open_mean"][:, -1]
    # A rare opening that no trial happened to have is worth up to one channel in so many trials.
    error = np.hypot(stats.sem(found), (method != "deterministic") / len(found))
    assert found.mean() == pytest.approx(mean, abs=DEVIATIONS * error + slack * mean)
    values, weights = expected.last_law["x"]
    last = result.traces["open"][result.traces["time"] > 0, -1]
    m2, m4 = (weights @ (values - weights @ values) ** n for n in (2, 4))
    if (
        method in TRUE_VARIANCE
        and count * m2 * len(last) > 50
        and "few_channels" not in codes(result)
    ):
        # The form for large samples would give a lone channel that is half open no error at all.
        n = len(last)
        error = np.sqrt(2 * (count * m2) ** 2 / (n - 1) + count * (m4 - 3 * m2**2) / n)
        assert last.var(ddof=1) == pytest.approx(
            count * m2, abs=DEVIATIONS * error + slack * count * m2
        )


def assert_means(result, expected):
    """Over the trials, against those of the reference."""
    trials = result.trials
    assert not trials["failure"].any()
    for ours, theirs, slack in (
        (trials["v_mean"], expected.v_mean, 0.02),
        (trials["spike_count"], expected.spike_count, 0.01 * expected.spike_count.mean()),
        (trials["open_mean"][:, 0], expected.open_mean["x"], 1 / TRIALS),
        *(
            (trials[name], x, 0.01 * (1 + np.abs(x).mean()))
            for name, x in expected.measures.items()
        ),
    ):
        error = np.r_[ours, theirs].std() * np.sqrt(1 / len(ours) + 1 / len(theirs))
        assert ours.mean() == pytest.approx(theirs.mean(), abs=DEVIATIONS * error + slack)


@pytest.mark.parametrize("seed", seeds(3, 220))
def test_a_cell_follows_its_equations_and_its_channels_their_master_equation(seed):
    settings = Draw(seed, noisy=False).settings
    expected, channels = mean_field.solve(settings), settings["model"]["channels"]

    def run(method, dt=None):
        whole = method in (*EXACT, *WHOLE)
        count = channels["x"]["count"] if whole else MANY_CHANNELS
        own = settings | {"method": {"*": "deterministic", "x": method}, "channels": {"x": count}}
        trials = TRIALS if method in EXACT else TRIALS // 4
        record = {"traces": trials, "every": DURATION}
        return simcore.simulate(**own, dt=dt, trials=trials, record=record, seed=seed), own

    for method in ("exact", *in_turn(EXACT[1:], seed)):
        result, own = run(method)
        assert_path(result, expected, 1e-4)
        assert_law(result, expected, own, method, 1e-5)
        if "m" in channels:
            found = result.trials["open_mean"][0, 0]
            assert found == pytest.approx(expected.open_mean["m"], rel=1e-5, abs=1e-7)
    for method in in_turn(APPROXIMATE, seed, 2):
        result, own = run(method, 0.001)
        try:
            assert_path(result, expected, 0.03)
        except AssertionError:
            # A spike that barely reaches the threshold magnifies the error; it must still shrink.
            result, own = run(method, 0.00005)
            assert_path(result, expected, 0.03)
        if "frozen_rates" not in codes(result):
            assert_law(result, expected, own, method, 0.02)
    timed = "inputs" in settings or re.search(r"\bt\b", str(settings["model"]))
    if "clamp" in settings and not settings["model"]["variables"] and not timed:
        solved = simcore.simulate(**settings, method="density", record={"every": DURATION / 10})
        values, weights = expected.last_law["x"]
        variance = channels["x"]["count"] * (weights @ values**2 - (weights @ values) ** 2)
        assert solved.measures["open.x.mean"] == pytest.approx(expected.open_mean["x"], rel=1e-4)
        assert solved.moments[-1, -1] == pytest.approx(variance, rel=1e-4, abs=1e-9)


@pytest.mark.parametrize("seed", seeds(1, 80))
def test_a_noisy_cell_has_the_statistics_of_the_reference(seed):
    settings = Draw(seed, noisy=True).settings
    expected = sampled.simulate(settings, "exact", 0.005, 2 * TRIALS, seed)

    def run(method, dt):
        return simcore.simulate(**settings, method=method, dt=dt, trials=4 * TRIALS, seed=seed)

    for method in ("exact", *in_turn(EXACT[1:], seed)):
        assert_means(run(method, 0.002), expected)
    (method,) = in_turn(WHOLE, seed // 2)
    try:
        assert_means(run(method, 0.002), expected)
    except AssertionError:
        # A brief switch magnifies the error of a step; it must still shrink.
        assert_means(run(method, 0.0002), expected)
