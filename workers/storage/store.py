"""The store: a directory or an S3 prefix, whose files appear whole or not at all.

store.json                     the format version
waveforms/<digest>             the samples of long waveforms, which specs name
sweeps/<id>/spec.json          as submitted
sweeps/<id>/status.json
sweeps/<id>/tables/            the results
sweeps/<id>/work/<version>/    the plan, chunks and checkpoints of one version of the kernels
"""

from __future__ import annotations

import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import fs

from workers.version import FORMAT_VERSION

_BLOCK = 2**20


class StoreError(RuntimeError):
    """The store cannot be used. The message names it and the cause."""


class Damaged(StoreError):
    """A file is missing or is not what was written."""


class Store:
    def __init__(self, url: str) -> None:
        self.local = "://" not in url
        self.url = str(Path(url).expanduser().absolute()) if self.local else url.rstrip("/")
        if not self.local and not url.startswith("s3://"):
            raise StoreError(f"the store must be a directory or s3://bucket/prefix, not {url}")
        self.root = self.url.removeprefix("s3://")
        self.files = fs.LocalFileSystem() if self.local else _s3()

    def prepare(self) -> None:
        """Create the store, or check that this release can read it."""
        if not self.exists("store.json"):
            self.write_json("store.json", {"format_version": FORMAT_VERSION})
        marker = self.read_json("store.json")
        found = marker.get("format_version") if isinstance(marker, dict) else None
        if found != FORMAT_VERSION:
            raise StoreError(
                f"the store {self.url} has format version {found}, and this release reads version "
                f"{FORMAT_VERSION}; a newer store needs a newer ionsweep"
            )

    def exists(self, path: str) -> bool:
        with self._trying("reach"):
            return bool(self.files.get_file_info(self._full(path)).type != fs.FileType.NotFound)

    def names(self, folder: str) -> list[str]:
        with self._trying("list"):
            found = self.files.get_file_info(
                fs.FileSelector(self._full(folder), allow_not_found=True)
            )
        return sorted(info.base_name for info in found)

    def open(self, path: str) -> pa.NativeFile:
        with self._trying("read"):
            try:
                return self.files.open_input_file(self._full(path))
            except FileNotFoundError:
                raise Damaged(f"{path} is missing from the store {self.url}") from None

    def read(self, path: str) -> bytes:
        with self.open(path) as file, self._trying("read"):
            return bytes(file.read())

    def read_json(self, path: str) -> Any:
        try:
            return json.loads(self.read(path))
        except ValueError as error:
            raise Damaged(f"{path} in the store {self.url} is damaged: {error}") from None

    def read_table(self, path: str, prefix: str = "") -> pa.Table:
        """Those of its columns whose names begin with `prefix`."""
        data = pa.BufferReader(self.read(path))
        try:
            file = pq.ParquetFile(data, page_checksum_verification=True)
            columns = [name for name in file.schema_arrow.names if name.startswith(prefix)]
            return file.read(columns, use_threads=False)
        except (OSError, ValueError, pa.ArrowException) as error:
            raise Damaged(f"{path} in the store {self.url} is damaged: {error}") from None

    @contextmanager
    def writing(self, path: str) -> Iterator[Any]:
        """A local file that takes its place in the store if the block ends well."""
        target = Path(self._full(path))
        with self._trying("write to", path):
            if not self.local:
                with tempfile.TemporaryFile() as spool:
                    yield spool
                    spool.seek(0)
                    with self.files.open_output_stream(self._full(path)) as remote:
                        shutil.copyfileobj(spool, remote, _BLOCK)
                return
            target.parent.mkdir(parents=True, exist_ok=True)
            draft = target.with_name(f".{uuid.uuid4().hex}.draft")
            try:
                with draft.open("wb") as file:
                    yield file
                    file.flush()
                    os.fsync(file.fileno())
                draft.replace(target)
            finally:
                draft.unlink(missing_ok=True)

    def write_json(self, path: str, data: Any) -> None:
        with self.writing(path) as file:
            file.write(json.dumps(data).encode())

    def write_table(self, path: str, table: pa.Table) -> None:
        with self.writing(path) as file:
            pq.write_table(table, file, use_dictionary=False, write_page_checksum=True)

    def remove(self, path: str) -> None:
        with self._trying("delete from"), suppress(FileNotFoundError):
            self.files.delete_file(self._full(path))

    def remove_folder(self, folder: str) -> None:
        with self._trying("delete from"), suppress(FileNotFoundError):
            self.files.delete_dir(self._full(folder))

    def _full(self, path: str) -> str:
        return f"{self.root}/{path}"

    @contextmanager
    def _trying(self, verb: str, path: str = "") -> Iterator[None]:
        try:
            yield
        except OSError as error:
            where = f" at {path}" * bool(path)
            raise StoreError(f"cannot {verb} the store {self.url}{where}: {error}") from None


@lru_cache(maxsize=8)
def store_at(url: str) -> Store:
    return Store(url)


def _s3() -> fs.S3FileSystem:
    env = os.environ.get
    # The SDK asks the instance-metadata host who it is unless told not to; let that be a choice.
    os.environ.setdefault("AWS_EC2_METADATA_DISABLED", "true")
    return fs.S3FileSystem(
        access_key=env("AWS_ACCESS_KEY_ID"),
        secret_key=env("AWS_SECRET_ACCESS_KEY"),
        session_token=env("AWS_SESSION_TOKEN"),
        region=env("AWS_REGION") or env("AWS_DEFAULT_REGION") or "us-east-1",
        endpoint_override=env("AWS_ENDPOINT_URL_S3") or env("AWS_ENDPOINT_URL"),
        connect_timeout=3,
        request_timeout=20,
        retry_strategy=fs.AwsStandardS3RetryStrategy(max_attempts=3),
    )
