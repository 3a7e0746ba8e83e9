"""A finished table's file: written as a stream, and opened without reading its rows."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from workers.storage.folder import SweepFolder
from workers.storage.store import Damaged

_ROW_GROUP = 100_000


def write_table(
    folder: SweepFolder, name: str, schema: pa.Schema, parts: Iterable[pa.Table], swept: list[str]
) -> None:
    repetitive = [f.name for f in schema if f.name in swept or f.type != pa.float64()]
    options = {"compression": "zstd", "use_dictionary": repetitive, "write_page_checksum": True}
    with (
        folder.store.writing(folder.table_path(name)) as file,
        pq.ParquetWriter(file, schema, **options) as writer,
    ):
        held: list[pa.Table] = []
        rows = 0
        for part in parts:
            held.append(part)
            rows += len(part)
            if rows >= _ROW_GROUP or len(held) > 1000:
                writer.write_table(pa.concat_tables(held), _ROW_GROUP)
                held, rows = [], 0
        if held:
            writer.write_table(pa.concat_tables(held), _ROW_GROUP)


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
