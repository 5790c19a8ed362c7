"""What the analysis tools write: a table as Parquet or CSV, and beside it a page, a workbook or a run file."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv

from pipeline.errors import InputError, not_ours
from pipeline.inputs.reading.spool import pieces
from pipeline.results.formats import STAMP, parquet_bytes
from pipeline.results.store import read_manifest
from pipeline.storage.folders import Folder

# The end of the security policy that heads each of our pages, a release's too.
_PAGE_STAMP = b"script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:\">\n  <title>"
_UNSTAMPED = (".csv", ".yaml")  # which do not say who wrote them, or changed them since


class Pair:
    """It is made before the work, so that a file which is in the way is found at once."""

    def __init__(
        self,
        folder: str,
        name: str,
        force: bool = False,
        suffix: str = ".parquet",
        beside: Sequence[str] = (".html",),
    ) -> None:
        self.folder, self.names = Folder(folder), [name + each for each in (suffix, *beside)]
        if self.folder.is_file:
            raise InputError(f"{self.folder} is a file; expected a folder")
        of_a_run = {}
        with suppress(InputError):
            of_a_run = read_manifest(folder)["files"]
        for file in () if force else self.names:
            if (data := self.folder.read(file)) is None:
                continue
            if file.lower().endswith(_UNSTAMPED):
                raise InputError(f"{self.folder.address(file)} is in the way; move it, or add --force")
            stamped = self.folder.read(self.names[0]) if file.endswith(".xlsx") else data
            if data and (file in of_a_run or not _is_stamped(stamped or b"")):
                raise not_ours(self.folder.address(file), "this command's")

    def write(self, table: pd.DataFrame, *documents: str | bytes) -> str:
        """Gives what to tell the user."""
        as_bytes = _csv_bytes if self.names[0].lower().endswith(".csv") else parquet_bytes
        self.folder.write(self.names[0], as_bytes(table))
        for name, each in zip(self.names[1:], documents, strict=True):
            self.folder.write(name, each.encode() if isinstance(each, str) else each)
        return f"Wrote {', '.join(self.names[:-1])} and {self.names[-1]} to {self.folder}"


def _csv_bytes(table: pd.DataFrame) -> Iterator[bytes]:
    for piece in pieces(len(table)):
        text, rows = pa.BufferOutputStream(), pa.Table.from_pandas(table[piece], preserve_index=False)
        csv.write_csv(rows, text, csv.WriteOptions(include_header=piece.start == 0))
        yield text.getvalue().to_pybytes()


def _is_stamped(data: bytes) -> bool:
    with suppress(OSError, ValueError):
        return STAMP.encode() in (pq.read_schema(pa.BufferReader(data)).metadata or ())
    return _PAGE_STAMP in data[:1000]
