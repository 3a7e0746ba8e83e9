"""Opening a finished table, without reading its rows."""

from __future__ import annotations

import json
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from workers.storage.folder import SweepFolder
from workers.storage.store import Damaged


def open_table(folder: SweepFolder, name: str) -> pq.ParquetFile:
    return parsed(folder.store.open(folder.table_path(name)), name)


def parsed(file: pa.NativeFile, name: str) -> pq.ParquetFile:
    try:
        return pq.ParquetFile(file, page_checksum_verification=True, pre_buffer=False)
    except (pa.ArrowInvalid, OSError) as error:
        raise Damaged(f"the table {name} is damaged ({error}); submit its spec again") from None


def about(file: pq.ParquetFile, key: str) -> Any:
    """The `spec` or `units` of a table."""
    return json.loads(file.schema_arrow.metadata[f"ionsweep.{key}".encode()])
