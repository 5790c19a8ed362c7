"""Workbooks for tests, down to their XML."""

import zipfile

import xlsxwriter


def sheet_of(path, rows, **options):
    """A cell is a value, or a value with its number format."""
    with xlsxwriter.Workbook(path, options) as file:
        sheet = file.add_worksheet()
        for row, cells in enumerate(rows):
            for place, cell in enumerate(cells):
                value, code = cell if isinstance(cell, tuple) else (cell, None)
                sheet.write(row, place, value, code and file.add_format({"num_format": code}))
    return path


def with_parts(path, changes):
    """Each part's new text, or a function of its old text."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    parts |= {name: new(parts[name]) if callable(new) else new for name, new in changes.items()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=6) as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return path
