"""The progress bar."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from datetime import timedelta

from ionsweep.display import progress_html

Update = Callable[[float, float | None, str | None], None]
"""Of the share done, the seconds left, and the stage."""


def progress_bar(title: str, *, show: bool) -> AbstractContextManager[Update]:
    """Silent in a pipe or a log."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return _in_notebook(title) if show and hasattr(shell, "kernel") else _in_terminal(title, show)


@contextmanager
def _in_notebook(title: str) -> Iterator[Update]:
    """rich would need ipywidgets for this."""
    from IPython.display import DisplayHandle

    handle = DisplayHandle()
    handle.display({"text/plain": ""}, raw=True)

    def update(done: float, seconds: float | None, stage: str | None) -> None:
        handle.update({"text/html": progress_html(title, done, _left(seconds, stage))}, raw=True)

    try:
        yield update
    finally:
        handle.update({"text/plain": ""}, raw=True)


@contextmanager
def _in_terminal(title: str, show: bool) -> Iterator[Update]:
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True, force_jupyter=False)
    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[left]}", markup=False),
        console=console,
        transient=True,
        disable=not (show and console.is_terminal),
    ) as bar:
        task = bar.add_task(printable(title), total=1, left="")
        yield lambda done, *rest: bar.update(task, completed=done, left=printable(_left(*rest)))


def _left(seconds: float | None, stage: str | None) -> str:
    return stage or "" if seconds is None else f"{timedelta(seconds=round(min(seconds, 1e9)))} left"


def printable(text: str) -> str:
    """Users' text must not steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
