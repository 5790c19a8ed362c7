"""The two layouts in which the SOA publishes a table, XTbML and its CSV export, read as they stand."""

import csv
import io
import re
from dataclasses import dataclass, replace
from functools import cached_property
from xml.etree import ElementTree

import numpy as np

from pipeline.errors import InputError
from pipeline.inputs.reading.limits import DEEPEST_NESTING, refuse_above
from pipeline.inputs.tabular import cells
from pipeline.inputs.tabular.cells import simplified
from pipeline.inputs.tabular.tables import DELIMITERS, Table, from_rows

AgeGrid = dict[int, dict[int, float]]  # by age, then by policy year or calendar year if the table has either

OLDEST_IN_A_TABLE = 150
FIRST_YEAR, LAST_YEAR = 1800, 2300
MOST_ENTRIES = 500_000  # tags, attributes or cells; the SOA's largest file has a tenth of that
MOST_PARTS = 100
MOST_LINES = 20_000
_LONGEST_TITLE, _LONGEST_NOTE = 300, 10_000
# Each of these lets a few bytes stand for very many.
_SWELLS = re.compile(
    r"""<!ENTITY|<!ATTLIST|xmlns[^=\s]{0,99}\s*=\s*("[^"]{200}|'[^']{200})|xmlns:[^=\s]{99}"""
)
_ABOUT = ("TableName", "ContentType", "Comments")


@dataclass(frozen=True)
class GridPart:
    """One of the grids of figures in a file."""

    rates: AgeGrid
    description: str = ""
    axes: tuple[str, ...] = ()  # in lower case; none where the file does not name them
    scaling: float = 0.0

    @cached_property
    def columns(self) -> list[int]:
        return sorted(set().union(*self.rates.values()))


@dataclass(frozen=True)
class Published:
    parts: list[GridPart]
    title: str = ""
    content: str = ""  # such as Annuitant Mortality; blank where the file does not say
    notes: str = ""


def _brief(text: str | None, most: int = _LONGEST_TITLE) -> str:
    return " ".join((text or "").strip()[:most].split())


def _published(parts: list[GridPart], title: str | None, content: str | None, notes: str | None) -> Published:
    return Published(parts, _brief(title), _brief(content), _brief(notes, _LONGEST_NOTE))


def read_xtbml(text: str, name: str) -> Published:
    if _SWELLS.search(text):
        raise InputError(f"{name} declares XML entities, defaults or long namespaces; expected plain XTbML")
    refuse_above(MOST_ENTRIES, text.count("<") + text.count("="), name, "tags and attributes")
    try:
        root = ElementTree.fromstring(text)
        level, depth = [root], 0
        while level := [child for element in level for child in element if len(child)]:
            refuse_above(DEEPEST_NESTING, depth := depth + 1, name, "levels of nesting")
        tables = root.findall("{*}Table")
        refuse_above(MOST_PARTS, len(tables), name, "tables")
        parts = [_xtbml_part(table, name) for table in tables]
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{name} is not whole XTbML ({_brief(str(error))}); download it again") from None
    return _published(parts, *(root.findtext(f".//{{*}}{tag}") for tag in _ABOUT))


def _xtbml_part(table: ElementTree.Element, name: str) -> GridPart:
    rates: AgeGrid = {}
    for axis in table.iterfind("{*}Values/{*}Axis"):
        row = axis.get("t")
        for cell in axis.iterfind(".//{*}Y"):
            if rate := (cell.text or "").strip():
                place = int(cell.get("t", ""))
                age, year = (int(row), place) if row else (place, 1)
                if year in rates.setdefault(age, {}):
                    raise InputError(f"{name} has two rates for age {age}; expected each age once")
                rates[age][year] = float(rate)
    about = table.find("{*}MetaData")
    about = table if about is None else about
    axes = tuple(cells.folded(_brief(axis.text, 40)) for axis in about.findall(".//{*}AxisName")[:5])
    return GridPart(
        rates,
        _brief(about.findtext(".//{*}TableDescription")),
        axes or ("nothing",),
        float(about.findtext(".//{*}ScalingFactor", "").strip() or 0),
    )


def read_export(text: str, name: str, decimal_mark: str | None) -> Published:
    """Lines of `Key:,value`, and for each table a grid whose corner is `Row\\Column`."""
    first = re.search(rf"(?i)row\\column *\"? *([{DELIMITERS}])", text)
    last = re.search(rf"(?im)\d\"?([{DELIMITERS}]) *\"?row\\column\"?$", text)  # if the columns are reversed
    delimiter = corner[1] if (corner := first or last) else ","
    refuse_above(MOST_LINES, text.count("\n"), name, "lines")
    refuse_above(MOST_ENTRIES, text.count(delimiter), name, "cells")
    try:
        lines = list(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{name} cannot be read ({error}); download it again") from None
    about: dict[str, list[str]] = {}
    grids: list[tuple[dict[str, list[str]], dict[int, list[str]]]] = []
    within = False
    for row, line in enumerate(lines, start=1):
        line = [cell.strip() for cell in (reversed(line) if last else line)]
        while line and not line[-1]:
            line.pop()
        key = simplified(line[0]).removeprefix("rowcolumnifapplicable") if line else ""
        if key == "rowcolumn":
            grids.append((dict(about), {row: ["age", *line[1:]]}))
            refuse_above(MOST_PARTS, len(grids), name, "tables")
            within = True
        elif key == "table" or (key and line[0].endswith(":")):
            about[key], within = line[1:], False
        elif within and line:
            grids[-1][1][row] = line
    if not grids:
        raise InputError(f"{name} has no row that starts with Row\\Column; download it again")
    parts = [_export_part(said, rows, name, decimal_mark) for said, rows in grids]
    return _published(parts, *(_said(about, key.lower()) for key in _ABOUT))


def _said(about: dict[str, list[str]], key: str) -> str:
    return "".join(about.get(key, [])[:1])


def _export_part(
    about: dict[str, list[str]], lines: dict[int, list[str]], name: str, decimal_mark: str | None
) -> GridPart:
    headers = lines.pop(top := min(lines))
    refuse_above(MOST_ENTRIES, len(lines) * len(headers), name, "cells")
    if len(set(headers)) < len(headers) or not any(map(_year_of, headers)):
        raise InputError(f"{name} row {top}: expected the number of each column once, after Row\\Column")
    for row, line in lines.items():
        if len(line) > len(headers):
            raise InputError(
                f"{name} row {row} has {len(line)} cells; expected {len(headers)}, as in row {top}"
            )
    if not lines:
        raise InputError(f"{name} is cut short: no rates follow row {top}; download it again")
    rows = [dict.fromkeys(headers) | dict(zip(headers, line, strict=False)) for line in lines.values()]
    table = replace(from_rows(rows, name), rows=np.array(list(lines)))
    rates = by_age(table, "age", year_columns(table), decimal_mark, oldest=LAST_YEAR)
    last, stated = table.numbers("age").max(), _said(about, "maxscalevalue")
    if re.fullmatch(r"\d{1,4}", stated) and last < int(stated) and 1 not in rates.get(int(last), {}).values():
        raise InputError(f"{name} is cut short; expected rates up to age {stated}, as it says")
    scaling, _ = cells.numbers(cells.from_values([_said(about, "scalingfactor").replace(",", ".")]))
    return GridPart(
        rates,
        _brief(_said(about, "tabledescription")),
        tuple(cells.folded(_brief(axis, 40)) for axis in about.get("axisname", [])[:5]),
        float(np.nan_to_num(scaling[0])),
    )


def _year_of(header: str) -> re.Match[str] | None:
    return re.fullmatch(r"(\d{1,4})(\+|[.,]0+)?", header)


def year_columns(table: Table) -> dict[int, str]:
    return {int(year[1]): table.require(header) for header in table.columns if (year := _year_of(header))}


def by_age(
    table: Table,
    header: str,
    columns: dict[int, str],
    decimal_mark: str | None,
    per: float = 1,
    oldest: int = OLDEST_IN_A_TABLE,
) -> AgeGrid:
    """The figures of these columns, without the blanks."""
    table = table.with_mark([header, *columns.values()], decimal_mark)
    ages = table.numbers(header, "refused")
    table.refuse((ages % 1 != 0) | (ages < 0) | (ages > oldest), header, "a whole age")
    table.refuse(cells.repeated(ages), header, "each age once")
    grid: AgeGrid = {}
    for year, column in columns.items():
        rates = table.numbers(column, blanks=True, per=per)
        for age, rate in zip(ages[np.isfinite(rates)], rates[np.isfinite(rates)], strict=True):
            grid.setdefault(int(age), {})[year] = float(rate)
    return grid
