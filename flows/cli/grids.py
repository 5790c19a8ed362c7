"""Tables as lines of text that fit the terminal. No figure is broken, and no cell is cut short."""

import math
import re
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from io import StringIO
from typing import TYPE_CHECKING

from flows.figures import error_figure, figure

if TYPE_CHECKING:
    import pandas as pd

WIDEST = 80
_GAP = 2
_ROOM_FOR_TEXT = 24  # below which a column of text is not squeezed
_ERROR = "±"


@dataclass(frozen=True)
class GridColumn:
    heading: str
    cells: list[str]
    is_text: bool

    @cached_property
    def natural(self) -> int:
        """Its width with no cell wrapped. A heading's words may stand one above the other."""
        from rich.cells import cell_len

        words = (min(cell_len(word), _ROOM_FOR_TEXT) for word in self.heading.split())
        return max([1, *words, *map(cell_len, self.cells)])

    @property
    def least(self) -> int:
        return min(self.natural, _ROOM_FOR_TEXT) if self.is_text else self.natural


def width() -> int:
    return max(min(shutil.get_terminal_size().columns, WIDEST), 2 * _ROOM_FOR_TEXT)


def printable(text: str) -> str:
    """With no character that would drive the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda code: repr(code[0])[1:-1], text)


def wrapped(text: str) -> str:
    """Further lines are indented. A path stays whole, so that it can be copied."""
    from rich.cells import cell_len, chop_cells

    lines = []
    for paragraph in text.split("\n"):
        lines.append("")
        for space, word in re.findall(r"( *)([^ ]+)", paragraph):
            for piece in [word] if re.search(r"[/\\]", word) else chop_cells(word, width() - _GAP):
                if lines[-1] and cell_len(lines[-1] + space + piece) > width():
                    lines.append(" " * _GAP + piece)
                else:
                    lines[-1] += space + piece
                space = ""
    return "\n".join(lines)


def columns_of(table: "pd.DataFrame", cents: bool) -> Iterator[GridColumn]:
    """One that ends in `_error` follows its figures, unless it is all zero.

    Floats share their decimals; in a column of objects each figure has its own.
    """
    from pandas.api.types import infer_dtype

    names = [name for name in table if not (name.endswith("_error") and name.removesuffix("_error") in table)]
    numbers = table[names].select_dtypes(float)
    of_amounts = 2 if cents or not (numbers.abs() >= 10_000).any(axis=None) else 0
    for name in names:
        decimals = _decimals(numbers[name], of_amounts) if name in numbers else None
        cells = [printable(figure(each, name, decimals)) for each in table[name]]
        is_text = infer_dtype(table[name]) not in ("floating", "integer", "mixed-integer-float")
        heading = name.replace(".", ".\n" if len(name) > _ROOM_FOR_TEXT else ".")
        yield GridColumn(heading if "." in name else name.replace("_", " "), cells, is_text)
        if any(errors := [error_figure(each, name) for each in table.get(f"{name}_error", ())]):
            yield GridColumn(_ERROR, errors, is_text=False)


def _decimals(values: "pd.Series", of_amounts: int) -> int:
    """What is small shows five figures of the largest."""
    largest = values.abs().max()
    if not 0 < largest < 100:
        return of_amounts
    return min(4 - math.floor(math.log10(largest)), 8) if (values % 1).any() else 0


def grid(columns: Sequence[GridColumn]) -> str:
    """What is too wide goes on below, under the first column again."""
    first, *others = columns
    blocks = [[first]]
    for column in others:
        block = blocks[-1]
        kept = len(block) - (column.heading == _ERROR)  # an error stays beside its figure
        if kept > 1 and _spare([*block, column]) < 0:
            blocks[-1:] = block[:kept], [first, *block[kept:]]
        blocks[-1].append(column)
    return "\n".join(map(_drawn, blocks))


def _spare(columns: Sequence[GridColumn]) -> int:
    return width() + _GAP - sum(each.least + _GAP for each in columns)


def _drawn(columns: Sequence[GridColumn]) -> str:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    spare, widths = max(_spare(columns), 0), [each.least for each in columns]
    for wanted in (lambda each: each.natural, lambda each: max(map(len, each.heading.split("\n")))):
        for place, column in enumerate(columns):
            more = min(max(wanted(column) - widths[place], 0), spare)
            widths[place], spare = widths[place] + more, spare - more
    table = Table(box=None, padding=(0, _GAP, 0, 0), pad_edge=False)
    table.show_header = any(each.heading for each in columns)
    for column, size in zip(columns, widths, strict=True):
        heading = Text(column.heading)
        table.add_column(heading, width=size, justify="left" if column.is_text else "right", overflow="fold")
    if table.show_header:
        table.add_row(*("-" * size for size in widths))
    for row in zip(*(each.cells for each in columns), strict=True):
        table.add_row(*map(Text, row))
    Console(file=(text := StringIO()), width=width(), color_system=None).print(table)
    return "".join(f"{line.rstrip()}\n" for line in text.getvalue().splitlines())
