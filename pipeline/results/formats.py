"""The stored format: its version, the migrations from earlier ones, and how a table is written."""

import json
from collections.abc import Iterator
from dataclasses import replace
from io import BytesIO
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pipeline.inputs.keys.columns import OPTIONAL
from pipeline.inputs.reading.spool import pieces
from pipeline.result_columns import SEGMENTS
from pipeline.results.contents import Results

FORMAT_VERSION = 2
_ROW_GROUP = 2**17
STAMP = "gmxb_format_version"  # in a Parquet file's metadata


def up_to_date(stored: Results) -> Results:
    """Results of any format as this version reads them. Their tables, and all that the manifest had, stay."""
    for migration in _MIGRATIONS[stored.manifest["format_version"] - 1 :]:
        stored = replace(stored, manifest=stored.manifest | migration(stored))
    return stored


def _to_format_2(stored: Results) -> dict[str, Any]:
    """Format 1 excluded no rows, did not add up the accounts that it left out, and read fewer columns."""
    counts, valued = stored.manifest["counts"], float(stored.total["account_value"])
    left_out = {fate: None if counts[fate] else 0.0 for fate in ("rejected", "failed")}
    read = None if None in left_out.values() else valued
    return {
        "counts": counts | {"excluded": 0},
        "account_values": {"read": read, "valued": valued, "excluded": 0.0} | left_out,
        "fee_ratios": None,
        "pass_through": [column for column in (*OPTIONAL, SEGMENTS) if column in stored.policies],
        "segments": {},
    }


_MIGRATIONS = (_to_format_2,)


class _Sink(BytesIO):
    """Keeps its place in the file while its bytes are taken away."""

    taken = 0

    def tell(self) -> int:
        return self.taken + super().tell()

    def take(self) -> bytes:
        data, self.taken = self.getvalue(), self.tell()
        self.truncate(self.seek(0))
        return data


def parquet_bytes(frame: pd.DataFrame) -> Iterator[bytes]:
    """A row group at a time."""
    schema = pa.Schema.from_pandas(frame, preserve_index=False)
    # A column of text that is empty, or all null, would otherwise be stored with another type.
    fields = [
        field.with_type(pa.large_string()) if field.type in (pa.null(), pa.string()) else field
        for field in schema
    ]
    described = schema.pandas_metadata
    for column in described["columns"]:
        if column["numpy_type"].endswith("[pyarrow]"):  # pandas cannot read most such names back
            column["numpy_type"] = "object"
    metadata = {"pandas": json.dumps(described), STAMP: str(FORMAT_VERSION)}
    repetitive = [field.name for field in fields if not pa.types.is_floating(field.type)]
    stored, sink = pa.schema(fields, metadata), _Sink()
    with pq.ParquetWriter(sink, stored, use_dictionary=repetitive) as writer:
        for piece in pieces(len(frame), _ROW_GROUP):
            writer.write_table(
                pa.Table.from_pandas(frame.iloc[piece], schema, preserve_index=False).cast(stored)
            )
            yield sink.take()
    yield sink.take()
