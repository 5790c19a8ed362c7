"""A document's tables as a workbook: a sheet for each section."""

from functools import cache
from io import BytesIO
from typing import Any

import xlsxwriter

from pipeline.report.content import Document, Section
from pipeline.report.exhibits import Exhibit
from pipeline.report.wording import NumberFormat, format_for

_WIDEST = 60  # characters


class _Sheet:
    """Written from the top down."""

    def __init__(self, book: xlsxwriter.Workbook, name: str) -> None:
        self.sheet, self.row = book.add_worksheet(name), 0
        self.style = cache(lambda **properties: book.add_format(properties))
        self.widths: dict[int, int] = {}
        self.sheet.hide_gridlines(2)
        self.sheet.set_landscape()
        self.sheet.fit_to_pages(1, 0)

    def line(self, text: str = "", **style: Any) -> None:
        if text:
            self.sheet.write_string(self.row, 0, text, self.style(**style))
        self.row += 1

    def cell(self, column: int, value: Any, format: NumberFormat | None = None, **style: Any) -> None:
        """Text is written as a string, so that it is never taken for a formula, a link or a number."""
        if value is None:
            return
        if format:
            self.sheet.write_number(self.row, column, value, self.style(num_format=format.excel, **style))
        elif value.startswith("<r>") and value.endswith("</r>"):  # XlsxWriter would take it for its own XML
            self.sheet.write_rich_string(
                self.row, column, value[:1], value[1:2], value[2:], self.style(**style)
            )
        else:
            self.sheet.write_string(self.row, column, value, self.style(num_format="@", **style))
        width = len(format.text(value) if format else value) + 3
        self.widths[column] = min(max(self.widths.get(column, 0), width), _WIDEST)
        self.sheet.set_column(column, column, self.widths[column])

    def table(self, table: Exhibit) -> None:
        self.line()
        self.line(table.title, bold=True)
        for at, column in enumerate(table.columns):
            align = "right" if column.format else "left"
            self.cell(at, column.heading, bold=True, bottom=1, bg_color="#f5f7f9", align=align)
        self.row += 1
        for number, row in enumerate(rows := table.rows, 1):
            for at, (value, column) in enumerate(zip(row, table.columns, strict=True)):
                self.cell(at, value, column.format, bold=table.total and number == len(rows))
            self.row += 1
        if table.note:
            self.line(table.note, italic=True)


def workbook(document: Document) -> bytes:
    file = BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True, "nan_inf_to_errors": True}) as book:
        _write_overview(_Sheet(book, "Overview"), document)
        for section in document.sections:
            _write_section(_Sheet(book, section.title), section)
    return file.getvalue()


def _write_overview(sheet: _Sheet, document: Document) -> None:
    sheet.line(document.title, bold=True, font_size=14)
    sheet.line(document.subtitle, italic=True)
    sheet.line()
    for label, value, text, detail, _ in document.headlines:
        sheet.cell(0, label, bold=True)
        if value is None:
            sheet.cell(1, text, align="right")
        else:
            sheet.cell(1, value, NumberFormat() if isinstance(value, int) else format_for([value]))
        sheet.cell(2, detail, indent=1)
        sheet.row += 1
    sheet.line()
    for check in document.findings:
        sheet.line(check.text, bold=not check.passed, font_color="#1f2933" if check.passed else "#a84a1a")


def _write_section(sheet: _Sheet, section: Section) -> None:
    sheet.line(section.title, bold=True, font_size=14)
    sheet.line(section.reading)
    sheet.line(section.note, italic=True)
    for table in section.tables:
        sheet.table(table)
