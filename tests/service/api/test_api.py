import csv
import io
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import ionsweep
from simcore.models.schema import built_in
from tests.support import ENDLESS, MORRIS_LECAR, PULSE, RANVIER, SQUID, TINY, eventually, rows

CLEAN = """\
model: ranvier
method: langevin
dt: 0.001
duration: 1
trials: 100
stimulus: {kind: pulse, width: 0.1, amplitude: 5.7}
"""


def submitted(service, body):
    response = service.http.post("/v1/sweeps", content=body)
    assert response.status_code == 202, response.text
    return service.client.sweep(response.json()["id"]).wait()


def test_a_sweep_from_submission_to_deletion(service):
    response = service.http.post("/v1/sweeps", json=TINY | {"name": "first"})
    status, url = response.json(), response.headers["location"]
    assert response.status_code == 202
    assert status.keys() >= {"id", "state", "points", "progress", "warnings", "error", "tables"}
    events = [
        json.loads(line[5:])
        for line in service.http.get(f"{url}/events").text.split("\n\n")
        if line
    ]
    assert (events[-1]["state"], events[-1]["progress"]) == ("succeeded", 1)
    assert events[-1] == service.http.get(url).json()
    assert service.http.get("/v1/sweeps?limit=1").json()["sweeps"] == events[-1:]
    assert "did you mean 'points'" in service.http.get(f"{url}/tables/pionts").json()["detail"]
    assert service.http.delete(url).status_code == 204
    assert service.http.get(url).status_code == service.http.get(f"{url}/events").status_code == 404
    assert not (service.data / "sweeps" / status["id"]).exists()


def test_a_table_is_the_same_in_every_format(service):
    sweep = service.run(RANVIER | {"duration": 0.3, "trials": 110_000})
    url, table = f"/v1/sweeps/{sweep.id}/tables/trials", sweep.table("trials")
    page = service.http.get(url, params={"offset": 99_000, "limit": 5000}).json()
    assert page == {"rows": table.slice(99_000, 5000).to_pylist(), "total": 110_000}
    assert service.http.get(url, params={"offset": 10**9}).json()["rows"] == []
    assert service.http.get(url, params={"limit": 100_001}).status_code == 422
    lines = csv.DictReader(io.StringIO(service.http.get(f"{url}?format=csv").text))
    assert [float(line["v_mean"]) for line in lines] == table["v_mean"].to_pylist()
    assert pq.read_table(io.BytesIO(service.http.get(f"{url}?format=parquet").content)).equals(
        table
    )


def test_text_that_looks_like_a_formula_stays_text_in_csv(service):
    sweep = service.run(
        TINY | {"sweep": {"model.name": ['=HYPERLINK("x")', "a,\nb"], "initial.voltage": [-1]}}
    )
    lines = csv.DictReader(
        io.StringIO(service.http.get(f"/v1/sweeps/{sweep.id}/tables/points?format=csv").text)
    )
    assert [(x["model.name"], x["initial.voltage"]) for x in lines] == [
        ('\'=HYPERLINK("x")', "-1"),
        ("a,\nb", "-1"),
    ]


def test_an_idempotency_key_makes_one_sweep(service):
    def post(spec):
        return service.http.post("/v1/sweeps", json=spec, headers={"Idempotency-Key": "once"})

    with ThreadPoolExecutor(4) as pool:
        assert len({response.json()["id"] for response in pool.map(post, [TINY] * 4)}) == 1
    assert post(TINY | {"seed": 1}).status_code == 409


@pytest.mark.parametrize(
    ("change", "setting", "advice"),
    [
        ({"trails": 3}, "trails", "did you mean 'trials'"),
        ({"dt": 0}, "dt", "greater than 0"),
        ({"dt": float("nan")}, "dt", "finite"),
        ({"duration": 1e-320}, "duration", "at least 1e-12"),
        ({"initial": {"channels": {"na": {}}}}, "initial.channels.na", "at least one state"),
        ({"model": "lif", "initial": {"voltage": 0}}, "initial.voltage", "below the threshold"),
        (
            {"channels": 5, "sweep": {"model.channels.na.count": [1]}},
            "sweep.model.channels.na.count",
            "no effect",
        ),
        ({"dt": "0,5"}, "dt", "decimal point"),
        ({"channels": {"na": -5}}, "channels.na", "greater than or equal to 0"),
        ({"channels": 2.5}, "channels", "whole"),
        ({"channels": {"ca": 5}}, "channels.ca", "did you mean|use one of"),
        ({"sweep": {"dt": []}}, "sweep.dt", "at least one value"),
        ({"sweep": {"dt": [0.001, -1]}}, "dt", "at dt = -1"),
        ({"sweep": {"stimulus.amplitud": [1]}}, "stimulus.amplitud", "did you mean 'amplitude'"),
        ({"model": "ranvie"}, "model", "did you mean 'ranvier'"),
        ({"model": "cell.yaml"}, "model", "never opened"),
        ({"method": "density", "stimulus": None}, "channels", "about 10\\^17 states"),
        ({"analyses": ["l1"]}, "analyses.0.between", "swept"),
        ({"extends": "nothing"}, "extends", "id of a sweep"),
        (
            {
                "sweep": {
                    k: {"start": 1, "stop": 2, "num": 10**4} for k in ("dt", "duration", "burn_in")
                }
            },
            "sweep",
            "1,000,000,000,000 points.*max_points",
        ),
        ({"trials": 10**12}, "trials", "max_trials"),
        ({"duration": 1e15}, "", "max_cpu_seconds"),
        ({"trials": 10**6, "record": {"traces": 10**6, "every": 1e-5}}, "", "max_output_bytes"),
        ({"record": {"traces": 1, "every": 1e-9}}, "record.every", "max_samples"),
        (
            {
                "sweep": {
                    "model.channels.na.gates.m.power, model.channels.na.gates.h.power": [[60, 60]]
                }
            },
            "model.channels",
            "max_states",
        ),
        (
            {"model": {"currents": {"x": "v" + " + 0" * 2000}}},
            "model.currents.x",
            "max_expression_length",
        ),
    ],
)
def test_bad_input_is_refused_with_its_setting_and_advice(service, change, setting, advice):
    response = service.http.post("/v1/sweeps", content=json.dumps(TINY | change))
    assert (response.status_code, response.headers["content-type"]) == (
        422,
        "application/problem+json",
    )
    assert response.json()["errors"][0]["setting"] == setting
    with pytest.raises(ValueError, match=advice):
        raise ValueError(response.json()["detail"])


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        (b"dt: [1", 422, "line"),
        (b"", 422, "mapping"),
        (b"\xff\xfe\x00", 422, "UTF"),
        (b"#" * 5_000_000, 413, "max_body_bytes"),
    ],
    ids=["broken", "empty", "binary", "huge"],
)
def test_a_bad_body_is_refused(service, body, status, words):
    response = service.http.post("/v1/sweeps", content=body)
    assert response.status_code == status and words in response.json()["detail"]


def test_specs_as_people_save_them_give_the_clean_result(service):
    loose = CLEAN.replace("langevin", "Langevin").replace("0.001", "1 µs").replace("100", '"1e2"')
    inline = json.dumps(
        RANVIER | {"trials": 100, "model": built_in("ranvier").plain()}, indent="\t"
    )
    bodies = [
        CLEAN.replace("0.001", "1e-3").replace("100", "1e2"),
        loose.replace("duration: 1", "duration: 0.001 s").encode("utf-8-sig"),
        loose.replace("\n", "\r\n").encode("utf-16"),
        loose.encode("cp1252"),
        f"```yaml\n{CLEAN}```\n",
        inline.replace("(v ", "(V ").encode("utf-16"),
    ]
    clean = submitted(service, CLEAN).table("trials")
    assert all(submitted(service, body).table("trials").equals(clean) for body in bodies)


def test_cancel_and_resume(service):
    sweep = service.client.submit(ENDLESS)
    assert service.http.get(f"/v1/sweeps/{sweep.id}/tables/points").status_code == 409
    assert sweep.cancel().state == sweep.cancel().state == "cancelled"
    assert sweep.resume().state in ("queued", "running")
    sweep.delete()


@pytest.mark.slow
@pytest.mark.parametrize(
    "spec",
    [
        RANVIER | {"stimulus": PULSE, "trials": 5000, "sweep": {"method": ["langevin", "markov"]}},
        SQUID | {"duration": 1000, "trials": 32, "record": {"traces": 4}},
        MORRIS_LECAR
        | {"duration": "20 s", "trials": 64, "record": {"histogram": True, "every": 5}},
    ],
)
def test_the_estimate_gives_the_size(service, spec):
    """Its CPU time is checked in the benchmarks."""
    estimate, sweep = service.client.estimate(spec), service.run(spec)
    assert (estimate["points"], estimate["trials"]) == (
        sweep.points,
        sum(r["trials"] for r in rows(sweep)),
    )
    stored = sum(path.stat().st_size for path in service.data.glob(f"sweeps/{sweep.id}/tables/*"))
    assert 1 / 3 < estimate["bytes"] / stored < 3 and estimate["cpu_seconds"] > 0


def test_catalogue_health_metrics_and_logs(service):
    sweep = service.run(TINY)
    assert {"ranvier", "lif_synaptic"} < {model["name"] for model in service.client.models()}
    assert len(service.client.methods()) == 16
    assert (
        service.http.get("/healthz").status_code == service.http.get("/readyz").status_code == 200
    )
    metrics = service.http.get("/metrics").text
    assert "ionsweep_cpus 2.0" in metrics and 'route="/v1/sweeps"' in metrics
    assert f"sweep {sweep.id}: succeeded" in service.log.read_text()


def test_probes_answer_head(service):
    assert [service.http.head(path).status_code for path in ("/healthz", "/readyz")] == [200, 200]


def test_an_unforeseen_error_is_a_problem_document(service):
    sweep = service.run(TINY)
    pq.write_table(pa.table({"x": [1]}), service.data / f"sweeps/{sweep.id}/tables/points.parquet")
    with pytest.raises(ionsweep.ApiError, match=r"unforeseen \w+Error; its log has") as raised:
        sweep.figure("points")
    assert raised.value.status == 500
    eventually(lambda: "Traceback" in service.log.read_text())
    sweep.delete()


@pytest.mark.slow
def test_schemathesis_finds_no_server_error(service, tmp_path):
    sweep = service.run(TINY | {"sweep": {"dt": [0.001, 0.002], "seed": [0, 1]}})
    (tmp_path / "schemathesis.toml").write_text(
        f'[parameters]\n"path.id" = "{sweep.id}"\n"path.name" = "points"\n'
    )
    checks = "not_a_server_error,content_type_conformance,response_schema_conformance"
    start = "import gc; gc.disable(); from schemathesis.cli import schemathesis; schemathesis()"
    command = [sys.executable, "-c", start]
    command += [
        "run",
        f"{service.url}/openapi.json",
        "--seed",
        "0",
        "--max-examples",
        "20",
        "--checks",
        checks,
    ]
    command += [
        "--exclude-method",
        "DELETE",
        "--phases",
        "coverage,fuzzing",
        "--suppress-health-check",
        "all",
    ]
    before = {sweep.id for sweep in service.client.sweeps()}
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    for made in service.client.sweeps():
        if made.id not in before:
            made.delete()
    assert done.returncode == 0 and "passed" in done.stdout, done.stdout[-5000:]
