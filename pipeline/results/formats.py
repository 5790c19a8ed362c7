"""The stored format: its version, and how a table is written."""

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

FORMAT_VERSION = 1


def parquet_bytes(frame: pd.DataFrame) -> memoryview:
    table = pa.Table.from_pandas(frame, preserve_index=False)
    # A column of text that is empty, or all null, would otherwise be stored with another type.
    fields = [
        field.with_type(pa.large_string()) if field.type in (pa.null(), pa.string()) else field
        for field in table.schema
    ]
    metadata = table.schema.metadata | {b"gmxb_format_version": str(FORMAT_VERSION).encode()}
    repetitive = [field.name for field in fields if not pa.types.is_floating(field.type)]
    sink = pa.BufferOutputStream()
    pq.write_table(table.cast(pa.schema(fields, metadata)), sink, use_dictionary=repetitive)
    return memoryview(sink.getvalue())
