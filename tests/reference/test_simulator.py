"""The reference figures follow from the simulator in tests/reference, at a smaller size."""

import numpy as np
import pytest
from scipy import optimize, stats

from tests.reference import sampled
from tests.reference.test_values import AXON, NODE, OSCILLATOR, PLANAR
from tests.support import CURRENT, PULSE, assert_agrees, mean_and_error


def mostly_validation(keys, *quick):
    return [
        key if key in quick else pytest.param(key, marks=pytest.mark.validation) for key in keys
    ]


@pytest.mark.parametrize("key", mostly_validation(NODE, (1000, "uncoupled", "langevin")), ids=str)
def test_the_node(key):
    (count, subunits, method), (threshold, sigma, latency) = key, NODE[key]
    settings = {"model": "ranvier", "channels": count, "subunits": subunits, "duration": 0.7}
    amplitudes, trials = np.array([5.8, threshold[0] - sigma[0], threshold[0] + sigma[0]]), 1500
    found = [
        sampled.simulate(
            settings | {"stimulus": PULSE | {"amplitude": x}}, method, 0.001, trials, i
        )
        for i, x in enumerate(amplitudes)
    ]
    assert_agrees(*mean_and_error(found[0].latency[found[0].spike_count > 0]), *latency)
    fired = [np.count_nonzero(each.spike_count) for each in found]

    def deviance(p):
        return -stats.binom.logpmf(fired, trials, stats.norm.cdf(amplitudes, *p)).sum()

    fit = optimize.minimize(deviance, [5.6, 0.3], method="Nelder-Mead").x
    # The two outer amplitudes alone give either figure to this error.
    error = sigma[0] * np.sqrt(0.84 * 0.16 / 2 / trials) / stats.norm.pdf(1)
    assert_agrees(fit, error, *np.transpose([threshold, sigma]))


@pytest.mark.parametrize("key", mostly_validation(AXON), ids=str)
def test_the_axon(key):
    sodium, subunits, method = key
    settings = {"model": "hodgkin_huxley", "channels": {"na": sodium, "k": sodium * 3 // 10}}
    settings |= {"subunits": subunits, "duration": 300, "burn_in": 50}
    found = sampled.simulate(settings, method, 0.01 if method == "exact" else 0.005, 100)
    assert_agrees(*mean_and_error(found.spike_count * 4), *AXON[key])


@pytest.mark.parametrize("count", mostly_validation(OSCILLATOR))
@pytest.mark.parametrize("method", ["exact", "frozen"])
def test_the_oscillator(count, method):
    settings = {"model": "morris_lecar", "channels": count, "stimulus": CURRENT}
    found = sampled.simulate(settings | {"duration": 2000, "burn_in": 1000}, method, 0.1, 200)
    rate, voltage = OSCILLATOR[count][2 * (method == "frozen") :][:2]
    assert_agrees(*mean_and_error(found.spike_count), *rate)
    assert_agrees(*mean_and_error(found.v_mean), *voltage)


@pytest.mark.parametrize("key", mostly_validation(PLANAR), ids=str)
def test_the_planar_oscillator(key):
    settings = {"model": "morris_lecar_planar", "channels": key[0], "duration": 2000}
    settings |= {"burn_in": 1000, "stimulus": CURRENT | {"amplitude": key[1]}}
    found = sampled.simulate(settings, "exact", 0.2, 400)
    assert_agrees(*mean_and_error(found.v_mean), PLANAR[key][0])
    assert_agrees(*mean_and_error(found.open_mean["k"]), PLANAR[key][2])
