"""Plain loops over arrays, compiled by numba. It is imported only when one is first called."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])

_helpers: list[Callable[..., Any]] = []


def helper(function: F) -> F:
    """Marks a function that `compiled` ones call."""
    _helpers.append(function)
    return function


def compiled(function: F) -> F:
    """It is compiled once for each machine, for the types of its first call. It cannot allocate."""
    native: Any = None

    @wraps(function)
    def call(*args: Any) -> Any:
        nonlocal native
        if native is None:
            from simcore.lanes.compiler import compile_function

            native = compile_function(function, args, _helpers)
        return native(*args)

    return call  # type: ignore[return-value]
