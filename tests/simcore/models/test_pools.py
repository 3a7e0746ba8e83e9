"""A pool that channels feed, and a receptor, against their closed forms."""

import numpy as np
import pytest

import simcore
from simcore import documents
from tests.support import ROOT, assert_agrees, rows

OPENING, CLOSING, FEED, TAU = 0.3, 0.7, 0.02, 4.0
SHARE = OPENING / (OPENING + CLOSING)
CHANNEL = {
    "count": 20,
    "conductance": 1,
    "reversal": 40,
    "gates": {"o": {"alpha": OPENING, "beta": CLOSING}},
}
POOL = {
    "current_unit": "pA",
    "definitions": {"influx": f"{FEED} * open.c"},
    "variables": {"ca": {"rate": f"influx - ca / {TAU}"}},
    "channels": {"c": CHANNEL},
}
CLAMPED = {"model": POOL, "clamp": {"holding": -60}, "dt": 0.01}


@pytest.mark.parametrize(
    ("method", "count"), [("exact", 20), ("rtc", 20), ("markov", 20), ("langevin", 5000)]
)
def test_a_pool_has_its_mean_and_variance(method, count):
    settings = CLAMPED | {
        "method": method,
        "channels": count,
        "duration": 200,
        "burn_in": 60,
        "trials": 600,
    }
    moments = simcore.simulate(**settings, record={"variables": ["ca"], "every": 35}).tables[
        "moments"
    ]
    mean = FEED * TAU * count * SHARE
    variance = (FEED * TAU) ** 2 * count * SHARE * (1 - SHARE) / (1 + TAU * (OPENING + CLOSING))
    samples = 600 * len(moments["time"])  # nine time constants apart
    assert_agrees(moments["ca.mean"].mean(), np.sqrt(variance / samples), mean)
    assert_agrees(moments["ca.variance"].mean(), variance * np.sqrt(2 / samples), variance)


@pytest.mark.parametrize("method", ["exact", "markov"])
def test_any_name_can_be_recorded_with_or_without_a_clamp(run, method):
    names = ["v", "t", "influx", "current.c", "state.c.o0", "open.c", "stimulus"]
    spec = {"model": POOL, "method": method, "dt": 0.01, "duration": 5, "trials": 6}
    spec |= {
        "stimulus": {"kind": "ramp", "amplitude": 5},
        "record": {"traces": 6, "variables": names, "every": 0.125},
    }
    sweep = run(spec)
    x = {
        name: np.reshape(column, (6, -1))
        for name, column in sweep.table("traces").to_pydict().items()
    }
    assert np.ptp(x["open.c"]) > 2
    assert x["t"] == pytest.approx(x["time"]) and x["stimulus"] == pytest.approx(x["time"])
    assert x["influx"] == pytest.approx(FEED * x["open.c"])
    assert x["current.c"] == pytest.approx(x["open.c"] / 20 * (x["v"] - 40))
    assert (x["state.c.o0"] == 20 - x["open.c"]).all()
    for name in names:
        moments = sweep.table("moments")
        assert moments[f"{name}.mean"].to_numpy() == pytest.approx(x[name].mean(axis=0))
        assert moments[f"{name}.variance"].to_numpy() == pytest.approx(
            x[name].var(axis=0, ddof=1), abs=1e-8
        )
    assert b'"current.c.variance": "pA^2"' in moments.schema.metadata[b"ionsweep.units"]
    assert sweep.table("trials").equals(run(spec | {"record": {}}).table("trials"))
    assert all(sweep.figure(name).data for name in ("traces", "moments"))


def test_a_point_that_does_not_record_a_variable_has_null_there(run):
    points = [
        {"record.variables": ["ca"]},
        {"record.variables": ["influx"]},
        {"method": "deterministic"},
    ]
    found = rows(
        run(CLAMPED | {"method": "exact", "duration": 1, "record": {"every": 1}, "points": points}),
        "moments",
    )
    assert [row["ca.mean"] is None for row in found[1::2]] == [False, True, True]
    assert [row["influx.mean"] is None for row in found[1::2]] == [True, False, True]


@pytest.mark.parametrize(
    ("name", "words"), [("caa", "did you mean 'ca'"), ("2 * ca", "under the model's definitions")]
)
def test_what_is_no_name_is_refused(name, words):
    with pytest.raises(simcore.SettingError, match=f"record.variables.0: .*{words}"):
        simcore.simulate(**CLAMPED, method="exact", duration=1, record={"variables": [name]})


@pytest.mark.parametrize(
    ("method", "count"), [("exact", 200), ("rtc", 200), ("markov", 200), ("langevin", 10**6)]
)
def test_a_receptor_has_its_open_probability_and_dwell_times(run, method, count):
    """Colquhoun and Hawkes's five states, driven from no agonist to 0.1 uM."""
    model = documents.read(ROOT / "examples" / "receptor_jump.yaml")["model"] | {
        "inputs": {"agonist": 0}
    }
    spec = {
        "model": model,
        "inputs": {"agonist": {"kind": "constant", "amplitude": 0.1}},
        "clamp": {"holding": -100},
    }
    spec |= {
        "method": method,
        "channels": count,
        "dt": 0.002,
        "duration": 1050,
        "burn_in": 50,
        "trials": 32,
    }
    sweep = run(spec | {"analyses": ["dwell_times"] * (method != "langevin")})
    (point,) = rows(sweep)
    assert_agrees(
        point["open.receptor.mean"] / count, point["open.receptor.mean_se"] / count, 0.00188686
    )
    assert not sweep.warnings
    for row in rows(sweep, "dwell_times") if method != "langevin" else ():
        assert_agrees(row["open_mean"], row["open_mean_se"], 1.87654)
        assert_agrees(row["closed_mean"], row["closed_mean_se"], 992.654)


@pytest.mark.parametrize("method", ["exact", "langevin"])
def test_a_variable_starts_from_the_voltage_and_from_another(method):
    variables = {"a": {"initial": "2 * b", "rate": 0}, "b": {"initial": "v / 10 + x", "rate": 0}}
    model = POOL | {"definitions": {}, "inputs": {"x": 1}, "variables": variables}
    settings = CLAMPED | {"model": model, "duration": 1, "measures": {"last": {"final": "a"}}}
    assert simcore.simulate(**settings, method=method).trials["last"] == pytest.approx(-10)
    variables["b"]["initial"] = "a"
    with pytest.raises(simcore.SettingError, match="defined by itself"):
        simcore.simulate(**settings, method=method)
