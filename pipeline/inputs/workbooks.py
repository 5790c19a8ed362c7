"""The cells of an xlsx workbook, read only once its size is known to be safe."""

import io
import re
import zipfile
from typing import Any

from pipeline.errors import InputError
from pipeline.inputs.cells import simplified
from pipeline.inputs.limits import MOST_SHEET_CELLS, MOST_WORKBOOK_BYTES, refuse_above
from pipeline.inputs.messages import suggestion

Grid = list[list[Any]]

_FILLED_CELL = re.compile(rb"""\sr=["']([A-Za-z]+)(\d{1,12})["'][^>]*(?<!/)>""")
_ERROR_CELL = b' t="e"'
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password; save it as .xlsx with none",
    b"\x1f\x8b": "compressed; unpack it first",
}


def is_workbook(data: bytes, name: str) -> bool:
    for start, problem in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"{name} is {problem}")
    return data.startswith(b"PK\x03\x04")


def sheets(data: bytes, name: str, wanted: str | None) -> dict[str, Grid]:
    """The wanted sheet, or else all that are visible and not empty, each from its cell A1."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(_inspected(data, name)))
        if wanted is None:
            titles = [
                sheet.name for sheet in workbook.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible
            ]
        elif not (
            titles := [title for title in workbook.sheet_names if simplified(title) == simplified(wanted)]
        ):
            raise InputError(f'{name} has no sheet "{wanted}"; {suggestion(wanted, workbook.sheet_names)}')
        titles = [wanted] if wanted in titles else titles
        grids = {
            title: workbook.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in titles
        }
    except InputError:
        raise
    except Exception as error:  # from zipfile, zlib or calamine
        raise InputError(f"{name} is not a whole xlsx workbook ({error}); save it again") from None
    if not any(grids.values()):
        raise InputError(f"{name} is empty; expected a header and rows")
    return {title: grid for title, grid in grids.items() if grid}


def _inspected(data: bytes, name: str) -> bytes:
    """The workbook if it is within the limits. Errors such as #REF! become text, or they would be blanks."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    members = archive.infolist()
    refuse_above(MOST_WORKBOOK_BYTES, sum(member.file_size for member in members), name, "bytes unpacked")
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError(f"{name} is an archive but not an xlsx workbook; unpack it, or save it as .xlsx")
    has_errors = False
    for member in members:
        columns, last_row, tail = {b"A"}, 0, b""
        with archive.open(member) as stream:
            while block := stream.read(2**22):
                block, tail = tail + block, block[-200:]
                if b"<!ENTITY" in block:
                    raise InputError(
                        f"{name} declares XML entities, which no spreadsheet does; save it again"
                    )
                if "worksheets/" in member.filename and (found := _FILLED_CELL.findall(block)):
                    columns.update(column for column, _ in found)
                    last_row = max(last_row, *(int(row) for _, row in found))
                    area = last_row * max(map(_column_number, columns))
                    refuse_above(MOST_SHEET_CELLS, area, name, "cells between a sheet's corners")
                    has_errors |= _ERROR_CELL in block
    if not has_errors:
        return data
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as rewritten:
        for member in members:
            rewritten.writestr(member.filename, archive.read(member).replace(_ERROR_CELL, b' t="str"'))
    return copy.getvalue()


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[:-5:-1]))
