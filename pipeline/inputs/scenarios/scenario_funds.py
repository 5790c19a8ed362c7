"""Scenarios in a folder, with a file for each fund."""

import re
from dataclasses import replace
from itertools import takewhile
from pathlib import PurePosixPath

import numpy as np

from pipeline.errors import InputError
from pipeline.inputs.keys.sources import ScenarioSource
from pipeline.inputs.reading.files import Source, as_utf8
from pipeline.inputs.reading.limits import MOST_LINE_BYTES, MOST_TABLE_BYTES, refuse_above
from pipeline.inputs.reading.messages import one_of
from pipeline.inputs.scenarios import scenario_returns
from pipeline.inputs.scenarios.scenario_layouts import LAST_MONTH, MOST_SCENARIO_FIGURES, Layout, Series
from pipeline.inputs.tabular.cells import Percent, simplified
from pipeline.inputs.tabular.tables import Table, parse_table, warn_of_unused
from pricers.terms.spec import Flags, Ints

# A line that opens with two figures.
_ROW = re.compile(rb'^[ "]*[-+]?[\d.][-+\d.eE% "]*[,;\t|][ "]*[-+.\d].*', re.MULTILINE)


class FundFiles(Layout):
    """As the American Academy of Actuaries has them: no header, a row for each scenario, and month 0 first."""

    usual = {"equity": "US", "rate": "MONEY"}  # noqa: RUF012
    lacks = ("scenario", "month", "date")
    rows: Ints  # of the file that was read last

    def __init__(self, source: Source, spec: ScenarioSource, files: list[str]) -> None:
        super().__init__(source, spec)
        warn_of_unused(spec, source, "the files are CSV", "sheet")
        self.files = {simplified(PurePosixPath(path).stem): path for path in files}
        self.shapes: dict[str, tuple[int, int]] = {}  # of those read so far: scenarios and months

    def _find(self, header: str) -> str | None:
        return self.files.get(simplified(re.sub(r"\.(csv|txt)$", "", header, flags=re.IGNORECASE)))

    @property
    def rate_form(self) -> str:
        is_yield = self.headers("rate")[0].upper().startswith("UST")
        return self.spec.rates or ("semiannual" if is_yield else "fund")

    def return_form(self, series: Series, where: str) -> str | None:
        """Wealth that drifts far can be nothing else. Otherwise only the user can say."""
        if self.spec.returns in (None, "levels", "factors"):
            assert series.start is not None
            if (series.start != series.parts).any():
                row = self.rows[(series.start != series.parts).argmax()]
                raise InputError(
                    f"{where} does not open at 1 in row {row}; expected month 0 first, and no header"
                )
        if self.spec.returns is None and not scenario_returns.accumulates(series.figures / series.parts - 1):
            raise InputError(
                f"{where} may be wealth or each month's own growth; set returns to levels or to factors"
            )
        return self.spec.returns or "levels"

    def _read(self, name: str, header: str, in_percent: bool | None) -> Series:
        if not (path := self._find(header)):
            found = one_of([PurePosixPath(each).stem for each in self.files.values()], most=20)
            raise InputError(f"{self.name} has no file {header} for {name}; set columns.{name} to {found}")
        table = self._table(self.source.member(path))
        self._check_shape(path, table)
        self.ids, self.rows = tuple(range(1, len(table.rows) + 1)), table.rows
        percent: Percent = "implied" if in_percent else "allowed"
        values = np.column_stack([table.numbers(each, percent) for each in table.columns])

        def refuse(bad: Flags, expected: str) -> None:
            month = int(bad.any(axis=0).argmax())
            table.refuse(bad[:, month], f"month {month + 1}", expected)

        return Series(values[:, 1:], values[:, :1], refuse)

    def _check_shape(self, path: str, table: Table) -> None:
        """Every file must have as many scenarios and months as the first."""
        count, months = self.shapes[path] = len(table.rows), len(table.columns) - 1
        first, expected = next(iter(self.shapes.items()))
        found = f"{table.name} has {count} scenarios of {months} months"
        if not all(expected):
            raise InputError(f"{found}; expected month 0 and at least one more")
        if (count, months) != expected:
            raise InputError(f"{found}; expected {expected[0]} and {expected[1]}, as {first} has")
        refuse_above(MOST_SCENARIO_FIGURES, count * months * len(self.shapes), self.name, "rates and returns")

    def _table(self, file: Source) -> Table:
        """Without its titles, and under a header of our own."""
        text = as_utf8(file.read(MOST_TABLE_BYTES), file, self.spec.encoding, self.spec)
        delimiter, width, titles = _outline(text[:MOST_LINE_BYTES])
        refuse_above(LAST_MONTH, width - 1, file.name, "months")
        header = delimiter.join(b"month %d" % month for month in range(width))
        text = b"\n".join([header, memoryview(text)[sum(map(len, titles)) :]])
        saved = self.spec.replace(encoding=None, sheet=None)
        table = parse_table(text, file, lambda cell: cell.startswith("month "), saved, MOST_TABLE_BYTES)
        shift = len(titles) - 1  # back to the file's own lines
        ragged = {row + shift: each for row, each in table.ragged.items()}
        table = replace(table, rows=table.rows + shift, ragged=ragged)
        return table.with_mark(table.columns, self.spec.decimal_mark)


def _outline(opening: bytes) -> tuple[bytes, int, list[bytes]]:
    """The delimiter, the cells in a row, and the titles. A line as wide as a row may be a faulty one, and is kept."""
    row = _ROW.search(opening)
    line = row[0] if row else opening.lstrip().partition(b"\n")[0]
    delimiter = next((each for each in (b";", b"\t", b"|") if each in line.rstrip()), b",")

    def width(line: bytes) -> int:
        return line.rstrip(delimiter + b" \t\n").count(delimiter) + 1

    above, count = opening[: row.start() if row else 0].splitlines(keepends=True), width(line)
    return delimiter, count, list(takewhile(lambda each: width(each) < count, above))
