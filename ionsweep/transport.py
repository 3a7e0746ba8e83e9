"""HTTP with timeouts, retries and the client's errors."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any, TypeVar

import httpx

from ionsweep.errors import ApiError, IonsweepError, SpecError, Unreachable, also

T = TypeVar("T")

_GATEWAY = (502, 503, 504)


class Transport:
    def __init__(self, url: str, token: str | None, timeout: float, retries: int) -> None:
        self.url, self.retries = url if "://" in url else f"http://{url}", retries
        self.may_return: Callable[[], bool] = lambda: True
        """Whether a service that has gone silent is worth waiting for."""
        headers = {b"Authorization": f"Bearer {token.strip()}".encode()} if token else {}
        try:
            nearby = httpx.URL(self.url).host in ("localhost", "127.0.0.1", "::1")
        except httpx.InvalidURL as error:
            raise IonsweepError(f"{url!r} is not a URL: {error}") from None
        # A proxy from the environment would be asked for its own loopback, not ours.
        self.http = httpx.Client(
            base_url=self.url, headers=headers, timeout=timeout, trust_env=not nearby
        )

    def json(self, method: str, path: str, **options: Any) -> Any:
        return self.retried(_json, method, path, **options)

    def copy(self, path: str, file: IO[bytes]) -> None:
        """An answer of any size, into a file."""

        def save(response: httpx.Response) -> None:
            file.seek(0)
            file.truncate()
            file.writelines(response.iter_bytes())
            file.flush()

        self.retried(save, "GET", path)

    def retried(self, read: Callable[[httpx.Response], T], *request: str, **options: Any) -> T:
        """Every request is safe to repeat: a submission carries an Idempotency-Key."""
        for attempt in range(self.retries):
            try:
                with self.stream(*request, **options) as response:
                    return read(response)
            except Unreachable:
                time.sleep(min(0.25 * 2**attempt, 5))
        with self.stream(*request, **options) as response:
            return read(response)

    @contextmanager
    def stream(self, *request: str, **options: Any) -> Iterator[httpx.Response]:
        if self.http.is_closed:
            advice = "use its sweeps before it closes, or download them and use ionsweep.open"
            raise also(RuntimeError, f"this client has been closed; {advice}")
        try:
            with self.http.stream(*request, **options) as response:
                if not response.is_success:
                    raise _refusal(response)
                yield response
        except httpx.TransportError as error:
            cause = str(error) or type(error).__name__
            raise Unreachable(
                f"no answer from {self.url}: {cause}; is `ionsweep serve` running?"
            ) from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise IonsweepError(f"the request to {self.url} failed: {error}") from None


def lines_of(response: httpx.Response) -> Iterator[bytes]:
    """httpx's own would also end a line at U+2028, which JSON leaves as it is."""
    rest = b""
    for part in response.iter_bytes():
        *lines, rest = (rest + part).split(b"\n")
        yield from lines


def _json(response: httpx.Response) -> Any:
    try:
        return response.json() if response.read() else None
    except ValueError:
        raise ApiError(f"{response.url} is not an ionsweep service", response.status_code) from None


def _refusal(response: httpx.Response) -> IonsweepError:
    status = response.status_code
    if "problem+json" not in response.headers.get("content-type", ""):
        detail = f"{response.url} answered {status} {response.reason_phrase}"
        return Unreachable(detail) if status in _GATEWAY else ApiError(detail, status)
    problem = _json(response)
    kind = SpecError if status in (413, 422) else ApiError
    return kind(problem["detail"], status, problem.get("errors", ()))
