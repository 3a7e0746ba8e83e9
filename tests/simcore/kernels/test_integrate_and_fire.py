import numpy as np
import pytest
from scipy.integrate import solve_ivp

import simcore
from tests.support import assert_agrees, mean_and_error


def spikes(model, method, amplitude, dt=0.001):
    stimulus = {"kind": "constant", "amplitude": amplitude}
    return simcore.simulate(
        model=model, method=method, dt=dt, duration=300, stimulus=stimulus
    ).spikes["time"]


@pytest.mark.parametrize(("method", "tolerance"), [("exact", 1e-8), ("deterministic", 0.002)])
def test_lif_intervals(method, tolerance):
    assert np.diff(spikes("lif", method, 0.6)) == pytest.approx(
        [15 * np.log(41 / 4)] * 7, abs=tolerance
    )


@pytest.mark.parametrize("method", ["exact", "deterministic"])
def test_refractory_intervals(method):
    assert np.diff(spikes("lif_refractory", method, 0.6)) == pytest.approx([38.98] * 7, abs=0.005)


@pytest.mark.parametrize(
    ("rate", "jump", "diffusion", "jumps"),
    [(12, 0.1, 3.952, (4.04, 0.02)), (2.4, 0.5, 12.480, (12.30, 0.03))],
)
def test_poisson_drive_by_siegerts_formula_and_jump_by_jump(rate, jump, diffusion, jumps):
    settings = {"model": "lif", "stimulus": {"kind": "poisson", "rate": rate, "jump": jump}}
    settings |= {"duration": "21 s", "burn_in": "1 s", "trials": 400}
    solved = simcore.simulate(**settings, method="density").measures
    assert solved["firing_rate"] == pytest.approx(diffusion, abs=0.001)
    sampled = simcore.simulate(**settings, method="exact").trials
    assert_agrees(*mean_and_error(sampled["spike_count"] / 20), *jumps)


def stiff_solution(drive):
    def change(t, y):
        v, since, sk, ampa, gaba, nmda = y
        beta = np.exp(-since * since / 2)
        current = 0.025 * (-73 - v) + 0.128 * sk * (-90 - v) - 0.024 * ampa * v
        current += 0.064 * gaba * (-70 - v) - 0.08 * nmda * v / (1 + np.exp(-(v + 53) / 100))
        return [
            current / 0.375 + 1e4 * (-90 - v) * beta,
            1,
            ((1 - sk) * 4 * beta - sk) / 80,
            ((1 - ampa) * (0.875 + drive) - ampa) / 2.4,
            ((1 - gaba) * 0.0625 - gaba) / 7,
            ((1 - nmda) * 0.0625 - nmda) / 100,
        ]

    def threshold(t, y):
        return y[0] + 53

    threshold.terminal, threshold.direction = True, 1
    times, y = [0.0], [-73, 1000, 0, 0, 0, 0]
    while times[-1] < 300:
        found = solve_ivp(
            change, (times[-1], 300), y, "LSODA", events=threshold, rtol=1e-10, atol=1e-10
        )
        times.append(found.t[-1])
        y = [-90, 0, *found.y[2:, -1]]
    return times[1:-1]


@pytest.mark.parametrize(("method", "tolerance"), [("exact", 1e-6), ("deterministic", 1e-3)])
def test_synaptic_model_matches_a_stiff_solver(method, tolerance):
    expected = stiff_solution(2.0)
    assert len(expected) > 5
    assert spikes("lif_synaptic", method, 2.0) == pytest.approx(expected, rel=tolerance)


def test_density_under_a_drive_that_only_the_reset_bounds():
    stimulus = {"kind": "poisson", "rate": 10_000, "jump": 0.008}
    solved = simcore.simulate(model="lif", method="density", stimulus=stimulus, duration=1)
    assert 1000 / solved.measures["firing_rate"] == pytest.approx(
        15 * np.log(1217 / 1180), rel=1e-3
    )


def test_the_order_of_stimuli_changes_no_number():
    parts = [{"kind": "poisson", "rate": rate, "jump": 0.5} for rate in (1, 2)]
    a, b = (
        simcore.simulate(model="lif", method="exact", stimulus=x, duration=50)
        for x in (parts, parts[::-1])
    )
    assert a.trials["v_mean"] == b.trials["v_mean"]
