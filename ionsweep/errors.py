"""What the client raises.

IonsweepError
├── ApiError         the service refused a request
│   └── SpecError    the spec cannot be run as written
├── Unreachable      no service answered
└── SweepFailed      a sweep ended as failed or cancelled
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any


class IonsweepError(Exception):
    """Any error of the client."""


class ApiError(IonsweepError):
    """Has the HTTP `status`, and in `errors` each fault's `setting`, `value` and `message`."""

    def __init__(
        self, detail: str, status: int = 422, errors: Sequence[dict[str, Any]] = ()
    ) -> None:
        super().__init__(detail)
        self.status, self.errors = status, list(errors)


class SpecError(ApiError):
    """The spec cannot be run as written."""


class Unreachable(IonsweepError):
    """No service answered."""


class SweepFailed(IonsweepError):
    """Has the `Sweep` as `sweep`, and `sweep.resume()` carries on with it."""

    def __init__(self, sweep: Any) -> None:
        cause = f"failed: {sweep.error}" if sweep.error else f"was {sweep.state}"
        super().__init__(f"sweep {sweep.id} {cause}")
        self.sweep = sweep
