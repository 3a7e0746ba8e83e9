"""One sweep's place in the store: all that a task needs to be told."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import lru_cache

from workers.spec import Spec
from workers.store import Store, StoreError, store_at
from workers.version import kernel_version


class WrongWorker(StoreError):
    """This worker cannot do the service's work."""


@dataclass(frozen=True)
class Job:
    url: str
    id: str
    version: str = field(default_factory=kernel_version)

    @property
    def store(self) -> Store:
        return store_at(self.url)

    @property
    def folder(self) -> str:
        return f"sweeps/{self.id}"

    @property
    def spec_path(self) -> str:
        return f"{self.folder}/spec.json"

    @property
    def status_path(self) -> str:
        return f"{self.folder}/status.json"

    @property
    def spec(self) -> Spec:
        return _spec(self)

    def work(self, name: str) -> str:
        return f"{self.folder}/work/{self.version}/{name}"

    def chunk_path(self, chunk: str) -> str:
        return self.work(f"chunks/{chunk}.parquet")

    def table_path(self, name: str) -> str:
        return f"{self.folder}/tables/{name}.parquet"

    def sibling(self, id: str) -> Job:
        return replace(self, id=id)

    def check_worker(self, host: str) -> None:
        if self.version != kernel_version():
            raise WrongWorker(
                f"the worker on {host} runs ionsweep {kernel_version()} and the service runs "
                f"{self.version}; use one image for both"
            )
        if not self.store.exists(self.spec_path):
            raise WrongWorker(
                f"the worker on {host} cannot see this sweep in the store {self.url}; "
                "mount the store at that path on every node, or use S3"
            )


@lru_cache(maxsize=8)
def _spec(job: Job) -> Spec:
    return Spec(job.store.read_json(job.spec_path))
