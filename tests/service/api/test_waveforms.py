"""Waveform files through the client, the service and its workers."""

import json

import numpy as np
import pytest
from scipy.integrate import trapezoid

import ionsweep
from simcore import documents
from tests.support import rows

CAPACITOR = {"model": {"initial_voltage": 0}, "method": "deterministic", "dt": 0.01}


def test_a_million_samples_are_stored_once_and_go_with_their_last_sweep(service, tmp_path):
    t, x = np.arange(1_000_000) / 100, np.random.default_rng(1).integers(-99, 100, 1_000_000) / 100
    lines = (f"{a},{b}" for a, b in zip(t.tolist(), x.tolist(), strict=True))
    (tmp_path / "long.csv").write_text("\n".join(lines))
    spec = CAPACITOR | {"duration": 9999.99, "record": {"traces": 1, "every": 9999.99}}
    spec |= {
        "stimulus": {"kind": "table", "file": "long.csv"},
        "sweep": {"stimulus.scale": [1, -2]},
    }
    (tmp_path / "spec.yaml").write_text(documents.dump(spec))
    sweep = service.run(tmp_path / "spec.yaml")
    assert [row["v"] for row in rows(sweep, "traces")][1::2] == pytest.approx(
        trapezoid(x, t) * np.array([1, -2])
    )
    (stored,) = (service.data / "waveforms").iterdir()
    own = (path for path in (service.data / "sweeps" / sweep.id).rglob("*") if path.is_file())
    assert sum(path.stat().st_size for path in own) < 100_000

    resolved = json.loads(sweep.table("points").schema.metadata[b"ionsweep.spec"])
    again = service.run(resolved)
    sweep.delete()
    assert stored.exists()
    again.delete()
    assert not stored.exists()
    with pytest.raises(ionsweep.SpecError, match="not stored here"):
        service.client.submit(resolved)


def test_files_on_an_axis_are_labelled_by_their_names(service, tmp_path):
    names = [str(tmp_path / name) for name in ("a.csv", "b.csv")]
    for level, name in enumerate(names, 1):
        np.savetxt(name, [[0, level]])
    sweep = service.run(
        CAPACITOR
        | {"duration": 2, "stimulus": {"kind": "table"}, "sweep": {"stimulus.file": names}}
    )
    assert {row["stimulus.file"]: row["v_mean"] for row in rows(sweep)} == pytest.approx(
        dict(zip(names, [1, 2], strict=True))
    )


def test_the_service_opens_no_path_and_stores_nothing_under_a_wrong_digest(service, tmp_path):
    np.savetxt(path := tmp_path / "a.csv", [[0, 1]])
    spec = CAPACITOR | {"duration": 2, "stimulus": {"kind": "table", "file": str(path)}}
    answer = service.http.post("/v1/sweeps", json=spec)
    assert answer.status_code == 422 and "never opened here" in answer.text
    for body in (bytes(16), bytes(15)):
        assert service.http.put(f"/v1/waveforms/sha256:{'0' * 64}", content=body).status_code == 422
    assert not list(service.data.glob("waveforms/000*"))
