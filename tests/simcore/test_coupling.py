import numpy as np
import pytest
from scipy import stats

import simcore
from simcore.coupling import sides_of
from simcore.kernels.batch import Batch
from simcore.point import Point
from simcore.results import Span
from tests.support import CURRENT, MORRIS_LECAR, RANVIER

COUPLINGS = ["independent", "crn", "crp", "cfd"]
CELL = MORRIS_LECAR | {"channels": 5, "duration": 200}


def by_current(step):
    return {"parameter": "stimulus.amplitude", "step": step}


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_each_path_has_the_law_of_a_plain_exact_run(coupling):
    paired = simcore.simulate(**CELL, trials=4000, coupling=coupling, sensitivity=by_current(20))
    for side, amplitude in zip(paired.sides, (90, 110), strict=True):
        plain = simcore.simulate(
            **CELL | {"stimulus": CURRENT | {"amplitude": amplitude}}, trials=20_000
        )
        assert stats.ks_2samp(side["v_mean"], plain.trials["v_mean"]).pvalue > 1e-3
    assert stats.ks_2samp(*(side["v_mean"] for side in paired.sides)).pvalue < 1e-6


@pytest.mark.parametrize(
    ("settings", "coupling"), [*((CELL, coupling) for coupling in COUPLINGS), (RANVIER, "crn")]
)
def test_a_path_coupled_to_itself_differs_by_exactly_zero(settings, coupling):
    # The step is below the spacing of floating-point numbers, so both sides have the same values.
    low, high = sides_of(Point.of(**settings, coupling=coupling, sensitivity=by_current(1e-20)))
    assert low.dynamics == high.dynamics
    batch = Batch([Span(low, 0, 50), Span(high, 0, 50)])
    batch.advance()
    a, b = (result.trials["v_mean"] for result in batch.results())
    assert len(set(a)) == 50
    assert (a != b).all() if coupling == "independent" else (a == b).all()


@pytest.mark.parametrize("coupling", COUPLINGS[1:])
def test_paths_come_together_as_the_step_shrinks(coupling):
    def gap(step):
        low, high = simcore.simulate(
            **CELL, trials=500, coupling=coupling, sensitivity=by_current(step)
        ).sides
        return np.abs(high["v_mean"] - low["v_mean"]).mean()

    assert gap(1e-4) < gap(1) / 100


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (RANVIER | {"coupling": "crp"}, "or the coupling crn"),
        (RANVIER | {"method": "markov", "coupling": "crn"}, "out of step"),
        (CELL | {"method": "density"}, "samples nothing"),
        (CELL | {"sensitivity": {"parameter": "seed", "step": 2}}, "model parameter"),
        (CELL | {"sensitivity": {"parameter": "channels.k", "step": 1}}, "even"),
        (
            CELL | {"sensitivity": {"parameter": "channels.k", "step": 20}},
            "greater than or equal to 0",
        ),
        (CELL | {"sensitivity": None, "coupling": "crn"}, "add sensitivity"),
        (CELL | {"coupling": "uncoupled"}, "`subunits`"),
        (CELL | {"subunits": "crn"}, "`coupling`"),
    ],
)
def test_a_pairing_that_makes_no_sense_is_refused(settings, words):
    with pytest.raises(simcore.SettingError, match=words):
        simcore.simulate(**{"sensitivity": by_current(0.1)} | settings)
