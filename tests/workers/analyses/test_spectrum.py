"""Spectra against Lorentzians, and against scipy's on the same samples."""

import numpy as np
import pytest
from scipy import signal

import simcore
from simcore.assembly.resolve import point_of
from simcore.points.point import TrialRange
from simcore.runtime import batch
from simcore.runtime.simulation import Simulation
from tests.support import assert_agrees

IDLE = {"count": 5, "conductance": 0, "reversal": 0, "gates": {"o": {"alpha": 0.1, "beta": 0.1}}}
PASSIVE = {
    "model": {"currents": {"leak": "(v + 65) / 4"}, "channels": {"x": IDLE}},
    "dt": 0.01,
    "burn_in": 40,
}
PASSIVE["stimulus"] = {"kind": "ou", "sigma": 2, "tau": 3}
FLICKER = {"model": "two_state", "method": "exact", "channels": 40, "clamp": {"holding": 0}}
FLICKER["parameters"] = {"k_open": 0.1, "k_close": 0.3}


def lorentzian(hertz, variance, tau):
    return 4 * variance * tau / 1000 / (1 + (2 * np.pi * hertz * tau / 1000) ** 2)


def columns(sweep):
    return (sweep.table("spectrum")[name].to_numpy() for name in ("frequency", "power", "power_se"))


def assert_follows(power, error, expected):
    """Neighbours are correlated: Hann's window leaves about half of them independent."""
    ratio, relative = power / expected, error / expected
    for band in np.array_split(np.arange(len(power)), 4):
        assert_agrees(
            ratio[band].mean(), relative[band].mean() / np.sqrt(len(band) / 2), 1, slack=0.01
        )
    assert ratio.std() == pytest.approx(relative.mean(), rel=0.2)


@pytest.mark.parametrize(
    ("method", "trials", "seconds"),
    [("exact", 40, 2), ("rtc", 16, 2), ("markov", 4, 15), ("langevin", 1, 60)],
)
def test_a_passive_cell_filters_coloured_noise(run, method, trials, seconds):
    sweep = run(
        PASSIVE
        | {"method": method, "trials": trials, "duration": seconds * 1000, "analyses": ["spectrum"]}
    )
    frequency, power, error = columns(sweep)
    expected = lorentzian(frequency, (2 * 4) ** 2, 3) / (1 + (2 * np.pi * frequency * 0.004) ** 2)
    assert_follows(*(x[frequency < 500] for x in (power, error, expected)))
    below = lorentzian(0, 64, 3) / 2  # the half of a bin under the lowest frequency
    assert_agrees(power.sum() + below, np.sqrt(2 * error @ error), 64 * 3 / 7 / frequency[0])
    assert frequency[-1] == 5000 and not sweep.warnings
    assert b'"power_se": "mV^2/Hz"' in sweep.table("spectrum").schema.metadata[b"ionsweep.units"]
    assert sweep.figure("spectrum").data


def test_clamped_channels_have_a_lorentzian(run):
    spec = FLICKER | {"duration": 2000, "trials": 32, "record": {"every": 0.05, "moments": False}}
    frequency, power, error = columns(
        run(spec | {"analyses": [{"kind": "spectrum", "of": "open.c"}]})
    )
    assert_follows(*(x[frequency < 1000] for x in (power, error, lorentzian(frequency, 7.5, 2.5))))


def test_it_is_welchs_estimate_however_the_trials_are_cut_up(run, monkeypatch):
    spec = FLICKER | {"duration": 300, "burn_in": 7, "trials": 11}
    record = {"every": 0.1, "traces": 11, "variables": ["t"]}
    options = {"of": "2 * open.c", "segment": 50}
    sweep = run(spec | {"record": record, "analyses": [{"kind": "spectrum", **options}]})
    samples = 2 * sweep.table("traces")["open.c"].to_numpy().reshape(11, -1)[:, 70:]
    hertz, expected = signal.welch(samples, 10_000, nperseg=500)
    frequency, power, _ = columns(sweep)
    assert frequency == pytest.approx(hertz[1:])
    assert power[1:-1] == pytest.approx(expected.mean(axis=0)[2:-1])

    monkeypatch.setattr(batch, "_LOG_ENTRIES", 333)
    ranges = [TrialRange(point_of(**spec, record=record | {"spectrum": options}), 0, 11)]
    whole, sliced = Simulation(ranges), Simulation(ranges)
    whole.advance()
    while not sliced.advance(0):
        state, sliced = sliced.state(), Simulation(ranges)
        sliced.restore(state)
    a, b = (x.results()[0].recorded["spectrum"]["sums"] for x in (whole, sliced))
    assert np.array_equal(a, b) and a.size


@pytest.mark.parametrize(
    ("flag", "every", "segment"), [("aliased", 5, 500), ("short_segments", 0.05, 4), ("", 0.2, 200)]
)
def test_sampling_that_misleads_is_flagged(run, flag, every, segment):
    spec = FLICKER | {"duration": 1000, "trials": 16, "record": {"every": every}}
    sweep = run(spec | {"analyses": [{"kind": "spectrum", "of": "open.c", "segment": segment}]})
    assert set(sweep.table("spectrum")["flags"].to_pylist()) == {flag}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "under a clamp v is the command"),
        ({"of": "w"}, "unknown name"),
        ({"of": "t", "segment": 99}, "longer than"),
    ],
)
def test_a_mistake_is_refused(run, options, words):
    with pytest.raises(simcore.SettingError, match=words):
        run(FLICKER | {"duration": 10, "analyses": [{"kind": "spectrum", **options}]})
