"""Compiling with numba, once for each machine."""

from __future__ import annotations

import fcntl
import hashlib
import importlib.util
import os
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba import types
from numba.extending import intrinsic

from simcore.lanes.listing import listing
from simcore.lanes.lowering import lower
from simcore.lanes.program import Program
from simcore.version import core_version

_REALS = types.CPointer(types.float64)
_SIGNATURE = types.void(_REALS, _REALS, types.CPointer(types.int64))
_STUB = "\n\ndef kernel(rows, log, control):\n    traced(rows, log, control)\n"
_lock = threading.RLock()


@cache
def cache_directory() -> Path:
    """Named after the whole core, since numba notices changes to one file only."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "ionsweep")
    directory = Path(os.environ.get("IONSWEEP_CACHE") or home).absolute() / core_version()
    with suppress(OSError):
        directory.mkdir(parents=True, exist_ok=True)
    writable = os.access(directory, os.W_OK)
    return directory if writable else Path(tempfile.mkdtemp(prefix="ionsweep-kernels-"))


@contextmanager
def _our_settings() -> Iterator[None]:
    """Our cache, and no time spent looking for loops to vectorise."""
    config: Any = numba.config
    with _lock:
        theirs = config.CACHE_DIR, config.LOOP_VECTORIZE
        config.CACHE_DIR, config.LOOP_VECTORIZE = str(cache_directory()), False
        try:
            yield
        finally:
            config.CACHE_DIR, config.LOOP_VECTORIZE = theirs


@contextmanager
def _alone(name: str) -> Iterator[None]:
    """numba's cache takes no lock, and two workers should not compile the same thing."""
    with _our_settings(), open(cache_directory() / f"{name}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


# No reference counting and no wrappers for Python: these only loop over arrays they are given.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def helper(function: Any) -> Any:
    """`numba.njit`, for a function that only `compiled` ones call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def compiled(signature: str) -> Callable[[Any], Any]:
    """`numba.njit`, compiled now and cached beside the kernels."""

    def decorate(function: Any) -> Any:
        with _alone(function.__name__):
            return numba.njit(signature, cache=True, nogil=True, **_OPTIONS)(function)

    return decorate


def compile_program(program: Program, width: int) -> Any:
    """The program as a C function for `width` lanes."""
    source = "".join(f"# {line}\n" for line in listing(program).splitlines()) + _STUB
    name = f"kernel_{hashlib.sha256(source.encode()).hexdigest()[:24]}_{width}"
    return _loaded.get(name) or _loaded.setdefault(name, _compile(name, source, program, width))


_loaded: dict[str, Any] = {}


def _compile(name: str, source: str, program: Program, width: int) -> Any:
    @intrinsic
    def traced(typing: Any, rows: Any, log: Any, control: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            builder.call(lower(builder.module, program, width), args)
            return context.get_dummy_value()

        return _SIGNATURE, generate

    # numba caches only functions that stand in a real file.
    path = cache_directory() / f"{name}.py"
    with _alone(name):
        if not path.exists() or path.read_text() != source:
            path.write_text(source)
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec and spec.loader
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        module.__dict__["traced"] = traced
        return numba.cfunc(_SIGNATURE, cache=True)(module.kernel)
