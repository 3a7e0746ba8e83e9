"""A real service on an S3 that throttles and fails. The long cases are in `make validate`."""

import time

import pytest

from tests.support import WORK, Service, eventually


def writes(s3):
    """S3 charges for a listing as for a write."""
    return [x for x in s3.requests if x[0] in ("PUT", "POST") or "list-type" in x[1]]


@pytest.mark.parametrize("seconds", [6, pytest.param(60, marks=pytest.mark.validation)])
def test_a_sweep_and_its_download_outlast_throttling_and_failures(unbroken, s3, tmp_path, seconds):
    env = s3.env | {"IONSWEEP_CHUNK_SECONDS": 0.05}
    with Service(tmp_path, "--workers", 2, env=env, data=s3.store) as service:
        s3.misbehave(1 / 20)
        sweep = service.client.submit(WORK)
        eventually(lambda: sweep.refresh().progress > 0.1)
        s3.misbehave(1 / 20, throttled=seconds)
        assert service.http.get("/readyz").status_code == 503
        sweep.wait(400)
        s3.misbehave(1 / 20, throttled=seconds / 3)
        assert all(sweep.table(name).equals(unbroken.table(name)) for name in ("trials", "spikes"))

        s3.calm()
        began = time.monotonic()
        while time.monotonic() < began + 2 * seconds:
            assert service.http.get("/readyz").status_code == 200
            time.sleep(1)
        assert 1 <= len(writes(s3)) <= 0.15 * (time.monotonic() - began) + 0.5
