"""How a service is set up."""

from __future__ import annotations

import os
from dataclasses import dataclass, field

from simcore.documents.fields import Positive
from simcore.errors import SettingError, refuse
from workers.execution.cluster import is_loopback
from workers.grid.limits import Limits
from workers.storage.lease import LEASE_SECONDS


class Tuning(Limits):
    """What has an IONSWEEP_* variable but no flag."""

    chunk_seconds: Positive = 1.0
    lease_seconds: Positive = LEASE_SECONDS

    @property
    def limits(self) -> Limits:
        """Without this class, which the workers know nothing of."""
        return Limits.of(self.model_dump(include=set(Limits.model_fields)))

    @classmethod
    def from_environment(cls) -> Tuning:
        try:
            return cls.of({key: _variable(key) for key in cls.model_fields})
        except SettingError as error:
            fault = error.faults[0]
            raise refuse(f"IONSWEEP_{fault.setting.upper()}", fault.message) from None


def _variable(key: str) -> str | None:
    return os.environ.get(f"IONSWEEP_{key.upper()}", "").strip() or None


@dataclass(frozen=True)
class Config:
    data: str
    host: str = "127.0.0.1"
    port: int = 8000
    workers: int | None = None
    ray_address: str | None = None
    token: str | None = field(default_factory=lambda: _variable("token"), repr=False)
    tuning: Tuning = field(default_factory=Tuning.from_environment)
    solo: bool = False
    """Whether tasks run in a thread, and Ray is not started."""

    def __post_init__(self) -> None:
        if not self.token and not is_loopback(self.host):
            message = "other machines could reach this address, so set IONSWEEP_TOKEN to a secret"
            raise refuse("--host", message, self.host)
        if self.workers and self.ray_address:
            raise refuse("--workers", "a cluster has its own; leave this or --ray-address out")
