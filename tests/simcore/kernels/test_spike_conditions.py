"""`spike.when` and `spike.dead_time`."""

import numpy as np
import pytest

import simcore
from simcore.models.schema import built_in
from tests.support import codes

# The voltage is sin(t), so it rises through 1/2 at pi/6 and every 2 pi after.
WAVE = {"initial_voltage": 0, "currents": {"x": "-cos(t)"}}
CROSSINGS = np.pi / 6 + 2 * np.pi * np.arange(8)


@pytest.mark.parametrize(("method", "within"), [("exact", 1e-6), ("deterministic", 0.01)])
@pytest.mark.parametrize(
    ("condition", "kept"),
    [
        ({"dead_time": 7}, [0, 2, 4, 6]),
        ({"when": "t > 13.2"}, [3, 4, 5, 6, 7]),  # not once it holds, in mid-crossing
        ({"when": "t > 5", "dead_time": "0.013 s"}, [1, 4, 7]),
    ],
)
def test_only_some_crossings_are_spikes(condition, kept, method, within):
    model = WAVE | {"spike": {"threshold": 0.5, **condition}}
    found = simcore.simulate(model=model, method=method, dt=0.001, duration=48)
    assert found.spikes["time"] == pytest.approx(CROSSINGS[kept], abs=within)


@pytest.mark.parametrize("method", ["exact", "langevin"])
def test_an_artefact_is_told_from_an_action_potential(method):
    """A biphasic pulse charges the axon past its threshold, and takes the charge back in time."""
    plain = built_in("hodgkin_huxley").plain()
    strict = plain | {"spike": plain["spike"] | {"when": "open.na > 100"}}
    artefact = {
        "kind": "pulse",
        "shape": "biphasic",
        "start": 0.2,
        "width": 0.004,
        "amplitude": 20_000,
    }
    real = {"kind": "pulse", "start": 3, "width": 1, "amplitude": 30}
    settings = {
        "method": method,
        "dt": 0.001,
        "duration": 8,
        "trials": 8,
        "stimulus": [artefact, real],
    }
    every, true = (simcore.simulate(model=model, **settings) for model in (plain, strict))
    assert (every.trials["latency"] < 0.21).all() and "passive_spikes" in codes(every)
    assert (true.trials["spike_count"] == 1).all() and (true.trials["latency"] > 0.21).all()
    assert (true.trials["v_mean"] == every.trials["v_mean"]).all()


def test_a_refused_crossing_that_would_have_reset_the_cell_is_flagged():
    model = {"currents": {"x": -1}, "spike": {"threshold": -60, "reset": -65, "dead_time": 6}}
    assert "missed_resets" in codes(simcore.simulate(model=model, method="exact", duration=20))
