"""Making way for damaged chunks to be computed again."""

from __future__ import annotations

from workers.storage.folder import SweepFolder
from workers.storage.store import Damaged


def repair(folder: SweepFolder) -> None:
    """Remove every chunk that cannot be read: where one is damaged, others may be."""
    for name in folder.stored_chunks():
        try:
            folder.store.read_table(folder.chunk_path(name))
        except Damaged:
            folder.store.remove(folder.chunk_path(name))
