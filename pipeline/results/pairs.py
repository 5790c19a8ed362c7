"""What the analysis tools write: a table as Parquet or CSV, and its chart as a page."""

from collections.abc import Iterator
from contextlib import suppress

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv

from pipeline.errors import InputError, not_ours
from pipeline.inputs.spool import pieces
from pipeline.results.formats import STAMP, parquet_bytes
from pipeline.results.store import read_manifest
from pipeline.storage.folders import Folder

# The end of the security policy that heads each of our pages, a release's too.
_PAGE_STAMP = b"script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:\">\n  <title>"


class Pair:
    """It is made before the work, so that a file which is in the way is found at once."""

    def __init__(self, folder: str, name: str, force: bool = False, suffix: str = ".parquet") -> None:
        self.folder, self.names = Folder(folder), (name + suffix, f"{name}.html")
        if self.folder.is_file:
            raise InputError(f"{self.folder} is a file; expected a folder")
        of_a_run = {}
        with suppress(InputError):
            of_a_run = read_manifest(folder)["files"]
        if self._is_csv and not force and self.names[0] in self.folder.names():
            raise InputError(f"{self.folder.address(self.names[0])} is in the way; move it, or add --force")
        for file in () if force else self.names:
            if (data := self.folder.read(file)) and (file in of_a_run or not _is_stamped(data)):
                raise not_ours(self.folder.address(file), "this command's")

    @property
    def _is_csv(self) -> bool:
        """Such a file has no place to say who wrote it."""
        return self.names[0].lower().endswith(".csv")

    def write(self, table: pd.DataFrame, page: str) -> str:
        """Gives what to tell the user."""
        self.folder.write(self.names[0], (_csv_bytes if self._is_csv else parquet_bytes)(table))
        self.folder.write(self.names[1], page.encode())
        return f"Wrote {' and '.join(self.names)} to {self.folder}"


def _csv_bytes(table: pd.DataFrame) -> Iterator[bytes]:
    for piece in pieces(len(table)):
        text, rows = pa.BufferOutputStream(), pa.Table.from_pandas(table[piece], preserve_index=False)
        csv.write_csv(rows, text, csv.WriteOptions(include_header=piece.start == 0))
        yield text.getvalue().to_pybytes()


def _is_stamped(data: bytes) -> bool:
    with suppress(OSError, ValueError):
        return STAMP.encode() in (pq.read_schema(pa.BufferReader(data)).metadata or ())
    return _PAGE_STAMP in data[:1000]
