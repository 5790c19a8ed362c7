"""How large an input may be. Each limit is checked before the memory it protects is taken."""

from dataclasses import dataclass

from pipeline.errors import InputError

MIB = 2**20

MOST_ROWS = 50_000_000
MOST_COLUMNS = 2_000
MOST_CELLS = 1_000_000_000
MOST_REJECTED = 1_000_000  # rows, each of which gets a message
MOST_FILES = 100_000  # in a folder, with its folders
MOST_LINE_BYTES = MIB
MOST_TABLE_BYTES = 4096 * MIB  # a book or a scenario file
MOST_WORKBOOK_BYTES = 1024 * MIB  # unpacked
MOST_SHEET_CELLS = 30_000_000
MOST_ASSUMPTION_BYTES = 32 * MIB  # a mortality table or a curve
MOST_RUN_FILE_BYTES = 8 * MIB
MOST_RUN_FILE_VALUES = 500_000  # with aliases expanded
DEEPEST_NESTING = 32
MOST_SWELLING = 100  # bytes in memory for each that is stored


def refuse_above(limit: int, found: int, name: str, unit: str, advice: str = "") -> None:
    if found > limit:
        advice = advice and f"; {advice}"
        raise InputError(f"{name} is too large: at least {found:,} {unit}; the limit is {limit:,}{advice}")


def refuse_large_table(name: str, rows: int, columns: int) -> None:
    refuse_above(MOST_ROWS, rows, name, "rows")
    refuse_above(MOST_COLUMNS, columns, name, "columns")
    refuse_above(MOST_CELLS, rows * columns, name, "cells")


@dataclass
class Room:
    """The memory that a table may take: in proportion to what is stored, so that a small file cannot take much."""

    name: str
    most_stored: int = MOST_TABLE_BYTES
    stored: int = 0
    rows: int = 0
    taken: int = 0

    @property
    def size(self) -> int:
        for_rows = 128 * min(self.rows, 10_000_000)  # a plain book can be stored in next to nothing
        return min(4 * self.most_stored, 256 * MIB + for_rows + MOST_SWELLING * self.stored)

    def add(self, stored: int, rows: int, columns: int) -> None:
        """Counts in the table, or one more part of it."""
        self.stored, self.rows = self.stored + stored, self.rows + rows
        refuse_large_table(self.name, self.rows, columns)
        refuse_above(self.most_stored // 64, self.rows, self.name, "rows")

    def check(self, size: int) -> None:
        advice = "leave out the columns that are not needed, above all those of long text"
        refuse_above(self.size, self.taken + size, self.name, "bytes in memory", advice)

    def take(self, size: int) -> None:
        self.check(size)
        self.taken += size
