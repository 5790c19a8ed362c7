"""Arrow's columns as those of pandas, with no value or type lost on the way."""

from typing import Any

import pandas as pd
import pyarrow as pa

from pipeline.inputs.tabular import cells

_PLAIN = (
    *(pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_timestamp),
    *(pa.types.is_duration, pa.types.is_string, pa.types.is_large_string, pa.types.is_dictionary),
    pa.types.is_null,
)


def kept_in_arrow(kind: pa.DataType) -> Any:
    """The dtype for what numpy has none for, such as decimals, days and lists; None for the rest."""
    is_from_pandas = getattr(kind, "extension_name", "").startswith("pandas.")
    return None if is_from_pandas or any(test(kind) for test in _PLAIN) else pd.ArrowDtype(kind)


def as_series(column: cells.Column) -> pd.Series:
    kind = column.type
    if cells.is_text(column) or pa.types.is_null(kind):
        return column.cast(pa.large_string()).to_pandas().astype("str")
    if column.null_count and (pa.types.is_integer(kind) or pa.types.is_boolean(kind)):
        nullable = pd.array(column[:0].to_numpy()).dtype
        return column.to_pandas(types_mapper=lambda _: nullable)
    return column.to_pandas(types_mapper=kept_in_arrow)
