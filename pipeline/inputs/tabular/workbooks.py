"""The cells of an xlsx workbook, each as its type and format make it.

The XML is read here because the quick libraries give neither a cell's format nor whether its formula was ever
worked out, and unpack a sheet whole before its size can be judged.
"""

import io
import posixpath
import re
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any
from xml.parsers import expat

from pipeline.errors import InputError
from pipeline.inputs.reading.limits import (
    DEEPEST_NESTING,
    MIB,
    MOST_COLUMNS,
    MOST_SHEET_CELLS,
    MOST_SWELLING,
    MOST_WORKBOOK_BYTES,
    refuse_above,
)
from pipeline.inputs.reading.messages import suggestion
from pipeline.inputs.tabular.cells import UNSAVED, simplified
from pipeline.inputs.tabular.number_formats import BUILT_IN, Format, format_of

Row = tuple[int, dict[int, Any]]  # its number, and the cells that are not empty by their place from 0
Element = tuple[str, dict[str, str], str]  # its name, attributes and text

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password; save it as .xlsx with none",
    b"\x1f\x8b": "compressed; unpack it first",
}
_YES = ("1", "true")
_DIGITS = "0123456789"


def is_workbook(data: bytes, name: str) -> bool:
    for start, problem in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"{name} is {problem}")
    return data.startswith(b"PK\x03\x04")


class Workbook:
    def __init__(self, data: bytes, name: str, most_stored: int) -> None:
        self.name = name
        self._most = min(MOST_WORKBOOK_BYTES, 4 * most_stored, 16 * MIB + MOST_SWELLING * len(data))
        self._unpacked = 0
        with self._reading():
            self._open(data)
            book = self._attributes("xl/workbook.xml", "workbookPr", "calcPr", "sheet")
            self.in_1904 = any(each.get("date1904") in _YES for each in book["workbookPr"])
            # Programs that cannot work a formula out save a 0, and ask whoever opens the file to do it.
            self._uncalculated = any(each.get("fullCalcOnLoad") in _YES for each in book["calcPr"])
            links = self._attributes("xl/_rels/workbook.xml.rels", "Relationship")["Relationship"]
            paths = {each["Id"]: _inside(each["Target"]) for each in links}
            kinds = {each["Type"].rpartition("/")[2]: paths[each["Id"]] for each in links}
            self._sheets = {
                each["name"]: paths[next(link for key, link in each.items() if key.endswith(":id"))]
                for each in book["sheet"]
            }
            self._visible = [
                each["name"] for each in book["sheet"] if each.get("state", "visible") == "visible"
            ]
            self._formats = self._read_formats(kinds.get("styles", "xl/styles.xml"))
            self._strings = self._read_strings(kinds.get("sharedStrings", "xl/sharedstrings.xml"))

    def _open(self, data: bytes) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        members = self._archive.infolist()
        self._members = {each.filename.replace("\\", "/").lower(): each for each in members}
        if "xl/workbook.xml" not in self._members:
            raise InputError(
                f"{self.name} is an archive but not an xlsx workbook; unpack it, or save it as .xlsx"
            )
        refuse_above(self._most, sum(each.file_size for each in members), self.name, "bytes unpacked")

    def titles(self, wanted: str | None) -> list[str]:
        """The wanted sheet, or else all that are visible."""
        if wanted is None or wanted in self._sheets:
            return [wanted] if wanted else self._visible
        if titles := [title for title in self._sheets if simplified(title) == simplified(wanted)]:
            return titles
        raise InputError(f'{self.name} has no sheet "{wanted}"; {suggestion(wanted, self._sheets)}')

    def rows(self, title: str, merged: Callable[[str, int], None] = lambda cells, row: None) -> Iterator[Row]:
        """Those that are not empty. `merged` is told of each range of cells that spans rows, with its first row."""
        cells: dict[int, Any] = {}
        row, place, width, written, has_formula = 0, -1, 0, None, False
        unsaved: list[tuple[range, range]] = []  # the rows and places that a formula should have filled
        with self._reading():
            for name, attributes, text in self._elements(self._sheets[title]):
                if name == "v":
                    written = text
                elif name == "c":
                    at = attributes.get("r")
                    place = _place(at.rstrip(_DIGITS)) if at else place + 1
                    value = self._value(attributes, written, has_formula)
                    if value != "":
                        cells[place] = value
                    if unsaved and has_formula and value is not UNSAVED and unsaved[-1][1].start == place:
                        unsaved.pop()
                    written, has_formula = None, False
                elif name == "t":
                    written = (written or "") + text
                elif name == "f":
                    has_formula = True
                    if attributes.get("t") == "array" and ":" in attributes.get("ref", ""):
                        unsaved.append(_span(attributes["ref"]))
                elif name == "row":
                    row, place = int(attributes.get("r", row + 1)), -1
                    unsaved = [each for each in unsaved if row < each[0].stop]
                    for _, places in unsaved:
                        cells |= dict.fromkeys(places[: MOST_COLUMNS + 1], UNSAVED)
                    if cells:
                        width = max(width, max(cells) + 1)
                        refuse_above(
                            MOST_SHEET_CELLS, row * width, self.name, "cells between a sheet's corners"
                        )
                        yield row, cells
                        cells = {}
                elif name == "mergeCell" and len(spanned := _span(attributes["ref"])[0]) > 1:
                    merged(attributes["ref"], spanned.start)

    def _value(self, attributes: dict[str, str], written: str | None, has_formula: bool) -> Any:
        kind = attributes.get("t", "n")
        if has_formula and (
            written is None or (kind != "str" and not written) or (self._uncalculated and written == "0")
        ):
            return UNSAVED
        if not written:
            return "#N/A" if kind == "e" else ""
        if kind == "n":
            shown = self._formats.get(attributes.get("s", "0"))
            try:
                number = float(written)
            except ValueError:
                return written
            return shown(number) if shown else number
        if kind == "s":
            return self._strings[int(written)]
        return written in _YES if kind == "b" else _unescaped(written)

    def _read_formats(self, path: str) -> dict[str, Format | None]:
        """By the style that a cell names."""
        codes, styles = dict(BUILT_IN), list[int]()
        own: dict[int, str] = {}
        for name, attributes, _ in self._elements(path) if path in self._members else ():
            if name == "numFmt":
                own[int(attributes["numFmtId"])] = attributes.get("formatCode", "")
            elif name == "numFmts":
                codes |= own
            elif name == "xf":
                styles.append(int(attributes.get("numFmtId", 0)))
            elif name == "cellStyleXfs":
                styles.clear()
            elif name == "cellXfs":
                break
        formats = {each: format_of(codes.get(each, ""), self.in_1904) for each in set(styles)}
        return {str(place): formats[each] for place, each in enumerate(styles)}

    def _read_strings(self, path: str) -> list[str]:
        strings, pieces = [], []
        for name, _, text in self._elements(path) if path in self._members else ():
            if name == "t":
                pieces.append(text)
            elif name == "si":
                strings.append(_unescaped("".join(pieces)))
                pieces.clear()
        return strings

    def _attributes(self, path: str, *names: str) -> dict[str, list[dict[str, str]]]:
        found = defaultdict(list)
        for name, attributes, _ in self._elements(path):
            if name in names:
                found[name].append(attributes)
        return found

    def _elements(self, path: str) -> Iterator[Element]:
        """Each as it ends, without the readings that Japanese text has beside it."""
        opened: list[tuple[str, dict[str, str]]] = [("", {})]
        ended: list[Element] = []
        texts: list[str] = []

        def start(name: str, attributes: dict[str, str]) -> None:
            opened.append((name.rpartition(":")[2] if ":" in name else name, attributes))
            texts.clear()

        def end(_: str) -> None:
            name, attributes = opened.pop()
            if opened[-1][0] != "rPh":
                ended.append((name, attributes, "".join(texts)))
            texts.clear()

        def entity(*_: object) -> None:
            raise InputError(f"{self.name} declares XML entities, which no spreadsheet does; save it again")

        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = texts.append, entity
        parser.buffer_text, size = True, 2**14
        with self._archive.open(self._members[path]) as stream:
            while block := stream.read(size):
                self._unpacked += len(block)  # a sheet is read twice, but many titles could share one
                refuse_above(2 * self._most, self._unpacked, self.name, "bytes unpacked")
                parser.Parse(block)
                refuse_above(DEEPEST_NESTING, len(opened), self.name, "levels of nesting")
                size = 2**14 if ended else min(2 * size, 4 * MIB)  # expat starts an unfinished tag again
                yield from ended
                ended.clear()
        parser.Parse(b"", True)
        yield from ended

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # from zipfile, zlib or expat, or a part that is missing
            raise InputError(f"{self.name} is not a whole xlsx workbook ({error}); save it again") from None


def _inside(target: str) -> str:
    return posixpath.normpath(posixpath.join("/xl", target.replace("\\", "/"))).lstrip("/").lower()


def _unescaped(text: str) -> str:
    if "_x" not in text:
        return text
    return re.sub(r"_x(00[0-9A-Fa-f]{2})_", lambda code: chr(int(code[1], 16)), text)


@cache
def _place(letters: str) -> int:
    if not re.fullmatch("[A-Za-z]{1,3}", letters):
        raise ValueError(f"there is no column {letters[:9]}")
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(letters.upper()[::-1])) - 1


def _span(cells: str) -> tuple[range, range]:
    """The rows and the places of a range such as B2:C9."""
    corners = re.findall(r"([A-Za-z]+)\$?(\d+)", cells)
    (left, top), (right, bottom) = corners[0], corners[-1]
    return range(int(top), int(bottom) + 1), range(_place(left), _place(right) + 1)
