"""The progress bar."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta


@contextmanager
def progress_bar(title: str, *, show: bool) -> Iterator[Callable[[float, float | None], None]]:
    """Yields a function of the share done and the seconds left. Silent in a pipe or a log."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[left]}"),
        console=console,
        transient=True,
        disable=not (show and (console.is_terminal or console.is_jupyter)),
    ) as bar:
        task = bar.add_task(printable(title), total=1, left="")

        def update(done: float, seconds: float | None) -> None:
            left = "" if seconds is None else f"{timedelta(seconds=round(min(seconds, 1e9)))} left"
            bar.update(task, completed=done, left=left)

        yield update


def printable(text: str) -> str:
    """Users' text must not steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
