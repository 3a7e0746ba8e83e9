"""Against long runs of a plain simulator that shares no code with the product.

Each figure is (value, error). test_simulator.py finds them again.
"""

import pytest

from tests.support import CURRENT, MORRIS_LECAR, PULSE, RANVIER, SQUID, assert_agrees, rows

AMPLITUDES = {"stimulus.amplitude": {"start": 5, "stop": 6.5, "num": 16}}

# channels, subunits, method: threshold, sigma, mean latency at 5.8 nA
NODE = {
    (1000, "coupled", "markov"): ((5.7135, 0.0026), (0.2502, 0.0024), (0.20972, 0.0011)),
    (1000, "coupled", "langevin"): ((5.7086, 0.0027), (0.2573, 0.0025), (0.209002, 0.0012)),
    (1000, "uncoupled", "markov"): ((5.6902, 0.0014), (0.0717, 0.0013), (0.230679, 0.00077)),
    (1000, "uncoupled", "langevin"): ((5.6796, 0.0014), (0.0752, 0.0013), (0.223367, 0.00064)),
    (500, "coupled", "langevin"): ((5.7277, 0.0033), (0.3801, 0.0035), (0.197249, 0.0012)),
    (5000, "coupled", "langevin"): ((5.6905, 0.0018), (0.1155, 0.0016), (0.226321, 0.00087)),
    (10000, "coupled", "langevin"): ((5.6865, 0.0015), (0.0822, 0.0014), (0.228222, 0.00076)),
    (1000, "coupled", "exact"): ((5.7047, 0.003), (0.2491, 0.0028), (0.2059, 0.0012)),
}
# sodium channels, subunits, method: firing rate
AXON = {
    (1500, "coupled", "langevin"): (30.225, 0.15),
    (3000, "coupled", "langevin"): (20.795, 0.16),
    (6000, "coupled", "langevin"): (9.73, 0.13),
    (1500, "coupled", "markov"): (30.01, 0.34),
    (3000, "coupled", "markov"): (20.84, 0.33),
    (300, "uncoupled", "markov"): (16.165, 0.23),
    (300, "uncoupled", "langevin"): (15.72, 0.23),
    (1500, "coupled", "exact"): (30.2333, 0.35),
}
# channels: rate and mean voltage of exact, the same of frozen rates, L1 of voltage and in full
OSCILLATOR = {
    1: ((13.9394, 0.012), (-11.5294, 0.046), (0.28285, 0.0032), (-10.641, 0.016), 1.785, 1.8522),
    2: ((12.4258, 0.01), (-14.7395, 0.034), (2.8611, 0.012), (-12.8963, 0.025), 1.2954, 1.3261),
    5: ((10.1478, 0.0099), (-17.8153, 0.03), (7.8023, 0.0086), (-17.2059, 0.027), 0.342, 0.4349),
    10: ((9.08375, 0.009), (-18.4155, 0.021), (8.51465, 0.0084), (-18.4646, 0.021), 0.0806, 0.1681),
    20: ((8.54325, 0.0082), (-18.6909, 0.017), (8.30055, 0.0085), (-18.7148, 0.02), 0.0262, 0.0978),
    40: ((8.2174, 0.0074), (-18.831, 0.013), (8.0844, 0.0077), (-18.8255, 0.015), 0.0142, 0.0873),
}
# channels, current: mean and deviation of the voltage, mean open count
PLANAR = {
    (5, 100): (-18.9776, 36.1904, 1.4312),
    (40, 100): (-20.0187, 27.518, 10.2274),
    (50, 80): (-26.1252, 24.0525, 9.425),
}
SIZES = [1, pytest.param(8, marks=pytest.mark.validation)]


def assert_column(row, column, reference):
    assert_agrees(row[column], row[f"{column}_se"], *reference)


@pytest.mark.parametrize("size", SIZES)
def test_ranvier_firing_efficiency(run, size):
    axes = {"channels.na, subunits, method": [list(key) for key in NODE], **AMPLITUDES}
    sweep = run(RANVIER | {"trials": 1000 * size, "sweep": axes, "analyses": ["firing_efficiency"]})
    latencies = [row for row in rows(sweep) if row["stimulus.amplitude"] == 5.8]
    for fit, point, expected in zip(
        rows(sweep, "firing_efficiency"), latencies, NODE.values(), strict=True
    ):
        assert_column(fit, "threshold", expected[0])
        assert_column(fit, "sigma", expected[1])
        assert_column(point, "latency_mean", expected[2])


@pytest.mark.slow
@pytest.mark.parametrize("size", SIZES)
def test_hodgkin_huxley_spontaneous_firing(run, size):
    values = [
        [na, na * 3 // 10, *rest, 256 * size if rest[1] == "langevin" else 48 * size]
        for na, *rest in AXON
    ]
    sweep = run(
        SQUID
        | {"duration": 1000, "sweep": {"channels.na, channels.k, subunits, method, trials": values}}
    )
    for row, expected in zip(rows(sweep), AXON.values(), strict=True):
        assert_column(row, "firing_rate", expected)


@pytest.mark.parametrize(
    "counts", [[1, 2, 5], pytest.param([10, 20, 40], marks=pytest.mark.validation)]
)
def test_morris_lecar_exact_and_frozen(run, counts):
    spec = MORRIS_LECAR | {"duration": "201 s", "burn_in": "1 s", "trials": 100, "analyses": ["l1"]}
    spec["sweep"] = {"channels": counts, "method": ["exact", "piecewise_constant"]}
    sweep = run(spec | {"record": {"every": 10, "spikes": False}})
    points = iter(rows(sweep))
    for distances in rows(sweep, "l1"):
        expected = iter(OSCILLATOR[distances["channels"]])
        for row in (next(points), next(points)):
            assert_column(row, "firing_rate", next(expected))
            assert_column(row, "v_mean", next(expected))
        assert [distances["l1_voltage"], distances["l1_full"]] == pytest.approx(
            list(expected), abs=0.01
        )
    bins = sweep.table("histograms")
    assert bins["v_width"].unique().to_pylist() == pytest.approx([(79.375 + 69.2) / 100])
    assert bins["v"].null_count == 0
    assert (bins["v"].to_numpy() + 69.2) / 1.48575 % 1 == pytest.approx(0.5)


def test_planar_morris_lecar_by_density_and_by_sampling(run):
    axes = {"method": ["density", "exact"], "channels, stimulus.amplitude": list(map(list, PLANAR))}
    spec = {
        "model": "morris_lecar_planar",
        "stimulus": CURRENT,
        "duration": "21 s",
        "burn_in": "1 s",
    }
    points = rows(run(spec | {"trials": 64, "sweep": axes}))
    for solved, sampled, (mean, deviation, opened) in zip(
        points[:3], points[3:], PLANAR.values(), strict=True
    ):
        assert (solved["v_mean"], solved["v_std"]) == pytest.approx((mean, deviation), abs=0.05)
        assert solved["open.k.mean"] == pytest.approx(opened, rel=0.005)
        assert_column(sampled, "v_mean", (mean, 0))
        assert_column(sampled, "open.k.mean", (opened, 0))


def test_stochastic_resonance(run):
    sine = {"kind": "sine", "offset": 75, "amplitude": 10, "period": 200}
    spec = {
        "model": "morris_lecar_planar",
        "stimulus": sine,
        "dt": 0.05,
        "duration": "25.4 s",
        "burn_in": 400,
    }
    axes = {
        "method, channels": [["deterministic", 1], ["exact", 20], ["exact", 100], ["exact", 1000]]
    }
    quiet, *noisy = rows(
        run(spec | {"trials": 16, "sweep": axes, "analyses": ["resonance"]}), "resonance"
    )
    assert quiet["spikes_per_cycle"] == 0 and quiet["vector_strength"] is None
    assert [row["spikes_per_cycle"] for row in noisy] == pytest.approx([1.5, 0.96, 0.24], abs=0.1)
    assert [row["match"] for row in noisy] == pytest.approx([0.40, 0.58, 0.24], abs=0.1)


def test_steady_state_noise_narrows_the_curve_and_the_matrix_method_does_not(run):
    axes = {"method": ["langevin", "langevin_matrix", "langevin_steady"], **AMPLITUDES}
    spec = RANVIER | {
        "stimulus": PULSE,
        "trials": 1000,
        "sweep": axes,
        "analyses": ["firing_efficiency"],
    }
    plain, matrix, steady = rows(run(spec), "firing_efficiency")
    for column in ("threshold", "sigma"):
        assert_column(matrix, column, (plain[column], plain[f"{column}_se"]))
    assert steady["sigma"] < 0.6 * plain["sigma"]


@pytest.mark.validation
def test_interval_distances_keep_the_order_of_pu_and_thomas(run):
    spec = SQUID | {
        "dt": 0.008,
        "duration": "10 s",
        "trials": 64,
        "analyses": [{"kind": "isi", "reference": "markov"}],
    }
    spec["sweep"] = {
        "method, subunits": [
            ["markov", "coupled"],
            ["langevin", "coupled"],
            ["langevin", "uncoupled"],
        ]
    }
    _, ours, subunit = rows(run(spec | {"stimulus": {"kind": "constant", "amplitude": 10}}), "isi")
    assert ours["wasserstein"] < 0.045 + 3 * ours["wasserstein_floor"] < subunit["wasserstein"] / 3
