import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support import LocalSweep, Service

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("service"), "--workers", 2) as running:
        yield running


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    """A spec in, the finished sweep out: through plans, chunks and Parquet, in this process."""
    store = tmp_path_factory.mktemp("store")
    return lambda spec: LocalSweep(spec, store)


@pytest.fixture(scope="session")
def outside():
    """Finds third-party files, which are not ours to ship, under REFERENCE_DATA."""

    def find(name):
        found = next(Path(os.environ.get("REFERENCE_DATA", os.devnull)).glob(f"**/{name}"), None)
        return found or pytest.skip(f"REFERENCE_DATA names no folder that holds {name}")

    return find
