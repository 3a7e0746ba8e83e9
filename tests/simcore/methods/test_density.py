"""`density` where its grids, its limit or its solver are under strain."""

import numpy as np
import pytest

import simcore
from simcore.models.schema import built_in
from tests.reference import mean_field
from tests.support import assert_agrees, codes, one_point


def test_a_narrow_law_gets_a_grid_of_its_own():
    solved = simcore.simulate(**one_point("density_narrow_law"))
    # Linear noise: 300 channels of rate 40 drive a membrane of conductance 0.8 and capacitance 200.
    drive, decay = 24.375 / 200 * np.sqrt(0.25 / 300), 0.8 / 200
    assert solved.measures["v_std"] == pytest.approx(
        drive / np.sqrt(decay * (decay + 40)), rel=0.005
    )
    assert not solved.flags


def test_a_narrow_law_that_must_share_its_grid_with_a_reset_is_flagged():
    settings = one_point("density_narrow_law", channels=30, model=built_in("two_state").plain())
    settings["model"]["spike"] = {"threshold": 500, "reset": -500}
    assert codes(simcore.simulate(**settings)) == {"coarse_grid"}


@pytest.mark.parametrize(
    ("inputs", "right"),
    [
        ([(12, 0.1)], True),
        ([(2.4, 0.5)], True),
        ([(30, 0.2), (25, -0.2)], True),
        ([(2, 0.5)], False),
        ([(1.75, 0.5)], False),
        ([(0.25, 2)], False),
        ([(12, 0.2), (1, -1.5)], False),
    ],
)
def test_the_diffusion_limit_is_flagged_where_it_is_a_tenth_off(inputs, right):
    stimulus = [{"kind": "poisson", "rate": rate, "jump": jump} for rate, jump in inputs]
    settings = {"model": "lif", "stimulus": stimulus, "duration": "10 s", "burn_in": 200}
    solved = simcore.simulate(**settings, method="density")
    true = simcore.simulate(**settings, method="exact", trials=64 if right else 512).measures
    gap = abs(solved.measures["firing_rate"] - true["firing_rate"])
    assert codes(solved) == (set() if right else {"large_jumps"})
    if right:
        assert_agrees(gap, true["firing_rate_se"], 0, slack=0.05 * true["firing_rate"])
    else:
        assert gap > max(0.1 * true["firing_rate"], 4 * true["firing_rate_se"])


def test_the_odds_of_two_stable_voltages_are_flagged():
    model = {"initial_voltage": -70, "currents": {"x": "0.001 * (v + 70) * (v + 60) * (v + 50)"}}
    stimulus = [
        {"kind": "poisson", "rate": 1, "jump": 1.2},
        {"kind": "constant", "amplitude": -1.2},
    ]
    settings = {"model": model, "stimulus": stimulus, "duration": 4000, "burn_in": 2000}
    solved = simcore.simulate(**settings, method="density")
    true = simcore.simulate(**settings, method="exact", trials=64).measures
    assert true["v_mean"] - solved.measures["v_mean"] > 2 and codes(solved) == {"large_jumps"}


def test_a_time_constant_of_nothing():
    solved = simcore.simulate(**one_point("tau_to_zero_hangs"))
    assert solved.measures["open.x.mean"] == pytest.approx(100)


def test_a_slow_gate_beside_one_that_is_a_hundred_decades_faster():
    gates = {"a": {"alpha": 1e99, "beta": 1e99}, "b": {"inf": "v > 0", "tau": 2}}
    model = {"channels": {"x": {"count": 10, "conductance": 1, "reversal": 0, "gates": gates}}}
    clamp = {"holding": -80, "voltage": 40}
    found = simcore.simulate(model=model, method="density", clamp=clamp, duration=5)
    moments = found.tables["moments"]
    assert moments["open.x.mean"] == pytest.approx(-5 * np.expm1(-moments["time"] / 2), abs=1e-9)


def test_too_stiff_a_ramp_is_an_error_and_no_hang():
    settings = one_point(
        "tau_to_zero_hangs", clamp={"holding": -80, "waveform": [[0, -80], [1, 40]]}
    )
    with pytest.raises(simcore.SimulationError, match="use the method exact"):
        simcore.simulate(**settings)


def test_a_ramp_does_not_step_over_an_instantaneous_gate_or_a_peak_in_a_rate():
    settings = one_point("ramp_instantaneous_gate", method="density")
    assert simcore.simulate(**settings).measures["open.p.mean"] == pytest.approx(64.2857, abs=1e-4)
    peaked = {"alpha": "1e-3 + 5 * exp(-((v - 20) / 0.2)^2)", "beta": 0.01}
    settings["model"]["channels"]["p"]["gates"] = {"n": peaked}
    expected = mean_field.solve(settings, 0.05).open_mean["p"]
    assert simcore.simulate(**settings).measures["open.p.mean"] == pytest.approx(expected, rel=1e-6)
