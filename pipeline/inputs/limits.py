"""How large an input may be. Each limit is checked before the memory it protects is taken."""

from pipeline.errors import InputError

MIB = 2**20

MOST_ROWS = 50_000_000
MOST_COLUMNS = 2_000
MOST_CELLS = 1_000_000_000
MOST_TABLE_BYTES = 4096 * MIB  # a book or a scenario file, and a Parquet file's data once unpacked
MOST_WORKBOOK_BYTES = 1024 * MIB  # unpacked
MOST_SHEET_CELLS = 30_000_000
MOST_ASSUMPTION_BYTES = 32 * MIB  # a mortality table or a curve
MOST_RUN_FILE_BYTES = 8 * MIB
MOST_RUN_FILE_VALUES = 500_000  # with aliases expanded
DEEPEST_NESTING = 32


def refuse_above(limit: int, found: int, name: str, unit: str) -> None:
    if found > limit:
        raise InputError(f"{name} is too large: at least {found:,} {unit}; the limit is {limit:,}")


def refuse_large_table(name: str, rows: int, columns: int) -> None:
    refuse_above(MOST_ROWS, rows, name, "rows")
    refuse_above(MOST_COLUMNS, columns, name, "columns")
    refuse_above(MOST_CELLS, rows * columns, name, "cells")
