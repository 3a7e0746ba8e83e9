"""Numbers with units give the trials of the bare numbers that they stand for."""

import numpy as np
import pytest

import simcore
from tests.support import SQUID, case, one_point, rows

LIF = {"model": "lif", "method": "exact", "duration": 20}
AXON = SQUID | {"method": "deterministic", "duration": 10}


def constant(amplitude):
    return {"stimulus": {"kind": "constant", "amplitude": amplitude}}


def sine(**timing):
    return {"stimulus": {"kind": "sine", "amplitude": 1, **timing}}


@pytest.mark.parametrize(
    ("written", "bare"),
    [
        (case("picoamps"), one_point("picoamps", **constant(1))),
        (
            case("rate_in_hz"),
            one_point("rate_in_hz", stimulus={"kind": "poisson", "rate": 0.1, "jump": 1}),
        ),
        (LIF | {"initial": {"voltage": "\u22120.07 V"}}, LIF | {"initial": {"voltage": -70}}),
        (LIF | sine(frequency="0.1 kHz"), LIF | sine(period=10)),
        (AXON | constant("0.01 mA/cm\u00b2"), AXON | constant(10)),
        (AXON | constant("10 pA") | {"area": "100 \u00b5m^2"}, AXON | constant(10)),
        (AXON | {"parameters": {"e_k": "-0.08 V"}}, AXON | {"parameters": {"e_k": -80}}),
        (
            AXON | {"parameters": {"temperature": "16.3 \u00b0C"}},
            AXON | {"parameters": {"temperature": 16.3}},
        ),
    ],
)
def test_a_unit_is_converted(written, bare):
    found, expected = (simcore.simulate(**x).trials["v_mean"] for x in (written, bare))
    assert found == expected


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (LIF | constant("1 mV"), "amplitude: cannot convert 'mV': this setting is in nA"),
        (AXON | constant("200 pA"), "in uA/cm2; give the cell's area"),
        (LIF | {"model": {}} | constant("1 nA"), "give it a current_unit"),
        (LIF | {"model": "lif_synaptic"} | constant("1 nA"), "formulas read the stimulus"),
        (LIF | {"duration": "5 mS"}, "duration: cannot convert 'mS': this setting is in ms"),
        (LIF | sine(frequency="1 MHz"), "cannot convert 'MHz'"),
        (AXON | {"parameters": {"g_k": "36 mS"}}, "parameters.g_k: cannot convert"),
        (AXON | {"channels": "10 k"}, "is a count"),
    ],
)
def test_a_unit_that_does_not_fit_is_refused_with_the_one_that_does(settings, words):
    with pytest.raises(simcore.SettingError, match=words):
        simcore.simulate(**settings)


def test_a_range_with_units_is_converted_for_each_model(run):
    amplitudes = {"start": 0, "stop": "0.2 nA", "step": "100 pA"}
    spec = AXON | constant(0) | {"area": 1000, "duration": 0.1, "dt": 0.001}
    sweep = run(
        spec | {"sweep": {"model": ["lif", "hodgkin_huxley"], "stimulus.amplitude": amplitudes}}
    )
    assert [row["stimulus.amplitude"] for row in rows(sweep)] == [0, 0.1, 0.2, 0, 10, 20]


def test_an_area_gives_the_counts_unless_they_are_given():
    def opened(**more):
        return simcore.simulate(**AXON, **more).trials["open_mean"][0]

    assert opened(area=10) == pytest.approx(opened() / 10)
    assert opened(area=10, channels={"k": 1800}) == pytest.approx(opened() / [1, 10])


def test_ten_degrees_make_the_squid_axons_gates_three_times_faster():
    def opened(temperature, duration):
        settings = {
            "clamp": {"holding": -65, "voltage": 0},
            "parameters": {"temperature": temperature},
        }
        found = simcore.simulate(
            model="hodgkin_huxley", method="density", duration=duration, **settings
        )
        return found.tables["moments"]["open.na.mean"]

    assert np.ptp(opened(6.3, 6)) > 1000
    assert opened(16.3, 2) == pytest.approx(opened(6.3, 6), rel=1e-7)


def test_a_parameter_is_sampled_over_times_in_ms(run):
    model = {"parameters": {"tau": 1}, "currents": {"leak": "v / tau"}}
    sample = {"points": 4, "ranges": {"parameters.tau": ["1 s", "2 s"]}}
    sweep = run(LIF | {"model": model, "sample": sample})
    assert all(1000 <= row["parameters.tau"] <= 2000 for row in rows(sweep))


def test_a_derivative_by_the_area_keeps_the_current_and_not_its_density():
    settings = AXON | constant("1 pA") | {"area": 100}
    low, high = simcore.simulate(**settings, sensitivity={"parameter": "area", "step": 20}).sides
    assert [low["v_mean"], high["v_mean"]] == [
        simcore.simulate(**settings | {"area": x}).trials["v_mean"] for x in (90, 110)
    ]


def test_an_area_whose_step_adds_part_of_a_channel_is_refused():
    with pytest.raises(simcore.SettingError, match=r"should add 1.8 channels of k, .* adds 2"):
        simcore.simulate(**AXON, area=2, sensitivity={"parameter": "area", "step": "0.1 um2"})


def test_a_sensitivitys_step_takes_the_unit_of_its_parameter():
    steps = [{"parameter": "stimulus.amplitude", "step": x} for x in ("10 pA", 0.01)]
    found, expected = (
        simcore.simulate(**LIF | constant(0.1), sensitivity=x).sides[0]["v_mean"] for x in steps
    )
    assert found == expected
