"""Every method against the law it should obey: 300 clamped potassium channels.

The laws are worked out here with scipy, and share nothing with the product.
"""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import simcore
from simcore.methods import method_names
from simcore.statistics.moments import mean_and_variance
from tests.support import assert_agrees

N, TRIALS, DT, TIMES = 300, 3000, 0.0005, np.arange(13) * 0.5
CLAMPS = {
    "step": ({"holding": -90, "voltage": 70}, lambda t: 70.0),
    "ramp": ({"holding": -90, "waveform": [[0, -90], [4, 70]]}, lambda t: min(-90 + 40 * t, 70)),
}
METHODS = [name for name in method_names() if name != "rssa"]


def rates(v):
    x = (v + 55) / 10
    return 0.1 * (x / -math.expm1(-x) if x else 1), 0.125 * math.exp(-(v + 65) / 80)


def occupancy(n):
    return stats.binom.pmf(range(5), 4, n)


def steady(v):
    return rates(v)[0] / sum(rates(v))


def integrate(change, start):
    return solve_ivp(change, (0, 6), start, t_eval=TIMES, rtol=1e-9, atol=1e-12).y


def gate(voltage):
    return integrate(lambda t, n: (steady(voltage(t)) - n) * sum(rates(voltage(t))), [steady(-90)])[
        0
    ]


def linear_noise(voltage, *, at_steady_state=False, pairs=range(4)):
    """The open state's variance from dC/dt = A C + C A' + D."""

    def change(t, y):
        (a, b), n, c = rates(voltage(t)), y[0], y[1:].reshape(5, 5)
        x = N * occupancy(steady(voltage(t)) if at_steady_state else n)
        drift, noise = np.zeros((5, 5)), np.zeros((5, 5))
        for i in range(4):
            move, up, down = np.eye(5)[i + 1] - np.eye(5)[i], (4 - i) * a, (i + 1) * b
            drift[:, i] += up * move
            drift[:, i + 1] -= down * move
            noise += (i in pairs) * (up * x[i] + down * x[i + 1]) * np.outer(move, move)
        return [a * (1 - n) - b * n, *(drift @ c + c @ drift.T + noise).ravel()]

    p = occupancy(steady(-90))
    return integrate(change, [steady(-90), *(N * (np.diag(p) - np.outer(p, p))).ravel()])[-1]


def ornstein_uhlenbeck(voltage):
    k = np.arange(1, 5)

    def settled(v):
        return N * steady(v) ** 4 * occupancy(1 - steady(v))[1:]

    def change(t, y):
        return 2 * k * sum(rates(voltage(t))) * (settled(voltage(t)) - y)

    return integrate(change, settled(-90)).sum(axis=0)


def law(method, voltage):
    p = gate(voltage) ** 4
    variances = {
        "deterministic": lambda: 0 * p,
        "langevin_steady": lambda: linear_noise(voltage, at_steady_state=True),
        "shielded": lambda: linear_noise(voltage, pairs=[3]),
        "shielded_rtc": lambda: linear_noise(voltage, pairs=[3]),
        "langevin_ou": lambda: ornstein_uhlenbeck(voltage),
    }
    return N * p, variances.get(method, lambda: N * p * (1 - p))()


def moments(method, clamp, count=N, trials=TRIALS, **more):
    result = simcore.simulate(
        model="hodgkin_huxley",
        channels={"na": 0, "k": count},
        **{"method": method, "dt": DT, "clamp": clamp, "duration": 6, "trials": trials, **more},
        record={"every": 0.5},
    )
    if method == "density":
        return result.moments[:, 0], result.moments[:, 2]
    assert not result.trials["failure"].any()
    mean, variance = mean_and_variance(result.moments.sum(axis=0))
    return mean[:, 0], variance[:, 0]


def assert_obeys(found, expected, euler):
    (mean, variance), (true_mean, true_variance) = found, expected
    # Euler's steps are off by less than the change over one of them.
    slack = [euler * 2 * np.abs(np.gradient(x, 0.5)).max() + 1e-5 for x in expected]
    assert_agrees(mean, np.sqrt(true_variance / TRIALS), true_mean, slack=slack[0])
    # The variance of a sample variance, with room for the kurtosis of a small count.
    error = np.sqrt((2 * true_variance**2 + true_variance) / TRIALS)
    assert_agrees(variance, error, true_variance, slack=slack[1])


@pytest.mark.parametrize("protocol", CLAMPS)
@pytest.mark.parametrize("method", METHODS)
def test_clamped_moments(method, protocol):
    clamp, voltage = CLAMPS[protocol]
    if (method, protocol) == ("piecewise_constant", "ramp"):
        mean, variance = moments(method, clamp, count=3)
        lag = 3 * gate(voltage) ** 4 - mean
        assert (lag[8:] > 4 * np.sqrt(variance[8:] / TRIALS)).all()
    else:
        known = method_names()[method]
        euler = DT**known.order if known.family == "stepped" else 0
        assert_obeys(moments(method, clamp), law(method, voltage), euler)


def test_the_matrix_method_with_steady_noise_obeys_the_steady_law():
    clamp, voltage = CLAMPS["step"]
    found = moments("langevin_matrix", clamp, langevin={"noise": "steady"})
    assert_obeys(found, law("langevin_steady", voltage), DT)


def test_the_laws_can_be_told_apart():
    clamp, voltage = CLAMPS["step"]
    for wrong in ("langevin_steady", "shielded", "langevin_ou"):
        with pytest.raises(AssertionError):
            assert_obeys(moments("langevin", clamp), law(wrong, voltage), DT)


@pytest.mark.parametrize("method", ["exact", "rtc", "markov", "binomial", "density"])
def test_uncoupled_subunits_give_the_fourth_power_of_a_binomial_share(method):
    clamp, voltage = CLAMPS["step"]
    opened = N * (np.arange(4 * N + 1) / (4 * N)) ** 4
    weights = stats.binom.pmf(np.arange(4 * N + 1), 4 * N, gate(voltage)[:, None])
    expected = weights @ opened, weights @ opened**2 - (weights @ opened) ** 2
    assert_obeys(moments(method, clamp, subunits="uncoupled"), expected, DT * (method != "density"))


@pytest.mark.parametrize("method", ["exact", "langevin", "density"])
@pytest.mark.parametrize("v", [-40, -55])
def test_a_clamp_at_a_removable_singularity(method, v):
    settings = {"model": "hodgkin_huxley", "method": method, "dt": 0.005, "channels": 500}
    result = simcore.simulate(**settings, clamp={"holding": v}, duration=20, trials=200)
    alpha_m = 1.0 if v == -40 else 0.1 * (v + 40) / -math.expm1(-(v + 40) / 10)
    m = alpha_m / (alpha_m + 4 * math.exp(-(v + 65) / 18))
    h = 1 / (1 + 1 / (1 + math.exp(-(v + 35) / 10)) / (0.07 * math.exp(-(v + 65) / 20)))
    expected = [500 * steady(v) ** 4, 500 * m**3 * h]
    if method == "density":
        assert result.moments[-1, :2] == pytest.approx(expected, rel=1e-6)
    else:
        opened = result.trials["open_mean"]
        assert_agrees(opened.mean(axis=0), stats.sem(opened), expected)


def test_five_channels_far_from_open_stay_finite_under_langevin():
    mean, variance = moments("langevin", {"holding": -100}, count=5, trials=500)
    assert np.isfinite(mean).all() and np.isfinite(variance).all()


def test_langevin_can_be_bounded_and_rounded():
    def opened(**options):
        settings = {"model": "two_state", "method": "langevin", "dt": 0.05, "channels": 3}
        record = {"traces": 1, "every": 0.05}
        return simcore.simulate(**settings, duration=500, langevin=options, record=record).traces[
            "open"
        ]

    free, bound, rounded = opened(), opened(bound=True), opened(round=True)
    assert free.max() > 3 and (free % 1).any()
    assert bound.min() >= 0 and bound.max() <= 3 + 1e-12
    assert not (rounded % 1).any()


def test_binomial_counts_stay_valid_and_right_at_a_huge_step():
    settings = {"model": "two_state", "method": "binomial", "dt": 50, "channels": 10}
    record = {"traces": 1, "every": 50}
    opened = simcore.simulate(
        **settings, integrator="exponential", duration=2e5, record=record
    ).traces["open"]
    assert set(opened.ravel()) <= set(range(11))
    assert_agrees(opened.mean(), stats.sem(opened.ravel()), 8)


@pytest.mark.parametrize("integrator", ["euler", "staggered"])
@pytest.mark.parametrize("method", ["deterministic", "markov", "binomial", "langevin"])
def test_a_steady_state_that_rounds_to_1_is_no_negative_rate(method, integrator):
    # Fused into one operation, 1 - 0.01 * (1 / 0.01) is a hair below 0.
    definitions = {"a": "min(exp(v / 10), 0.01)", "tau": "1 / (a + max(0, -v - 20))"}
    channel = {"count": N, "conductance": 1, "reversal": 0}
    channel["gates"] = {"n": {"power": 1, "inf": "a * tau", "tau": "tau"}}
    settings = {"model": {"definitions": definitions, "channels": {"x": channel}}, "trials": 200}
    settings |= {"clamp": {"holding": -100, "voltage": 0}, "duration": 100, "dt": 0.01}
    trials = simcore.simulate(
        **settings, method=method, integrator=integrator, measures={"last": {"final": "open.x"}}
    ).trials
    assert not trials["failure"].any()
    assert trials["last"].mean() == pytest.approx(
        N * -math.expm1(-1), abs=4 * stats.sem(trials["last"]) + 0.02
    )
