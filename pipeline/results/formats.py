"""The stored format: its version, the migrations from earlier ones, and how a table is written."""

import json
from dataclasses import replace
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pipeline.inputs.columns import OPTIONAL
from pipeline.result_columns import SEGMENTS
from pipeline.results.contents import Results

FORMAT_VERSION = 2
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


def parquet_bytes(frame: pd.DataFrame) -> memoryview:
    table = pa.Table.from_pandas(frame, preserve_index=False)
    # A column of text that is empty, or all null, would otherwise be stored with another type.
    fields = [
        field.with_type(pa.large_string()) if field.type in (pa.null(), pa.string()) else field
        for field in table.schema
    ]
    described = table.schema.pandas_metadata
    for column in described["columns"]:
        if column["numpy_type"].endswith("[pyarrow]"):  # pandas cannot read most such names back
            column["numpy_type"] = "object"
    metadata = {"pandas": json.dumps(described), STAMP: str(FORMAT_VERSION)}
    repetitive = [field.name for field in fields if not pa.types.is_floating(field.type)]
    sink = pa.BufferOutputStream()
    pq.write_table(table.cast(pa.schema(fields, metadata)), sink, use_dictionary=repetitive)
    return memoryview(sink.getvalue())
