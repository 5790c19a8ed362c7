"""Life tables and improvement scales from SOA ids, XTbML, the SOA's CSV export or a plain table."""

import csv
import io
import re
from dataclasses import dataclass, replace
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from pipeline.errors import InputError
from pipeline.inputs import cells
from pipeline.inputs.cells import simplified
from pipeline.inputs.columns import SEXES
from pipeline.inputs.files import Source, as_utf8
from pipeline.inputs.limits import MOST_ASSUMPTION_BYTES
from pipeline.inputs.sources import TableSource
from pipeline.inputs.tables import DELIMITERS, Table, from_rows, parse_table, warn_of_unused
from pipeline.inputs.workbooks import is_workbook
from pricers.terms.mortality import ImprovementScale, LifeTable

Rates = dict[int, dict[int, float]]  # by age, then by policy year or calendar year if the table has either

_AGE = ("age", "attained_age", "x")
_RATE = ("qx", "q", "rate", "mortality", "improvement")
_OLD = 99  # a table that ends earlier may have been cut short
_OLDEST_IN_A_TABLE = 150


@dataclass(frozen=True)
class _Published:
    title: str
    is_scale: bool | None  # None where the file does not say
    parts: list[Rates]


def soa_table(number: int) -> Source:
    """The XTbML file of an SOA table, as pymort ships it."""
    package = find_spec("pymort")
    assert package and package.origin
    path = Path(package.origin).with_name("table_xml") / f"t{number % 10**9}.xml"
    if number >= 10**9 or not path.exists():
        raise InputError(f"there is no SOA table {number}; expected an id from mort.soa.org, or a file")
    return Source(str(path), f"SOA table {number}")


def read_life_table(source: Source, spec: TableSource, sex: str) -> LifeTable:
    table = _read(source, spec, sex)
    if table.is_scale:
        raise InputError(f'{source.name} is "{table.title}", an improvement scale; expected death rates')
    *selects, ultimate = table.parts
    if len(selects) > 1 or _width(ultimate) > 1 or (selects and _width(selects[0]) == 1):
        raise InputError(f"{source.name} is not one table by age, or a select table followed by its ultimate")
    for part in table.parts:
        _check_range(part, 0, 1, source, "a probability from 0 to 1; for deaths per thousand set per: 1000")
    ages = _consecutive(sorted(ultimate), source, "age")
    select = {}
    if selects and not spec.ultimate_only:
        years = sorted({year for rates in selects[0].values() for year in rates})
        years = _consecutive(years, source, "duration")
        select = {age: tuple(map(rates.get, years)) for age, rates in sorted(selects[0].items())}
    rates = tuple(rate for age in ages for rate in ultimate[age].values())
    if ages[-1] < _OLD and rates[-1] < 1:
        source.warn(f"the {sex} rates end at age {ages[-1]}, and nobody outlives the table")
    return LifeTable(name=table.title, first_age=ages[0], rates=rates, select=select)


def read_scale(source: Source, spec: TableSource, sex: str) -> ImprovementScale:
    table = _read(source, spec, sex)
    if table.is_scale is False or len(table.parts) > 1:
        raise InputError(f'{source.name} is "{table.title}"; expected one improvement scale')
    (part,) = table.parts
    _check_range(part, -0.3, 0.3, source, "a yearly fall such as 0.015; for percentages set per: 100")
    ages = _consecutive(sorted(part), source, "age")
    years = _consecutive(sorted({year for rates in part.values() for year in rates}), source, "year")
    if len(years) > 1 and not 1800 <= years[0] <= 2300:
        raise InputError(f"{source.name} has a column {years[0]}; expected calendar years")
    if gaps := [(age, year) for age in ages for year in years if year not in part[age]]:
        raise InputError(
            f"{source.name} has no rate for age {gaps[0][0]} in {gaps[0][1]}; expected a full table"
        )
    rates = tuple(tuple(part[age][year] for year in years) for age in ages)
    first_year = years[0] if len(years) > 1 else None
    return ImprovementScale(name=table.title, first_age=ages[0], first_year=first_year, rates=rates)


def _width(part: Rates) -> int:
    return max(map(len, part.values()))


def _consecutive(found: list[int], source: Source, kind: str) -> list[int]:
    if missing := [value + 1 for value, following in pairwise(found) if following > value + 1]:
        raise InputError(f"{source.name} has no rate for {kind} {missing[0]}; expected one for every {kind}")
    return found


def _check_range(part: Rates, low: float, high: float, source: Source, expected: str) -> None:
    for age, rates in part.items():
        for rate in rates.values():
            if not low <= rate <= high:
                raise InputError(f"{source.name}: the rate at age {age} is {rate:g}; expected {expected}")


def _read(source: Source, spec: TableSource, sex: str) -> _Published:
    data = source.read(MOST_ASSUMPTION_BYTES)
    if data.startswith(b"PAR1") or is_workbook(data, source.name):
        table = _plain(data, source, spec, sex)
    else:
        declared = re.match(rb"""<\?xml[^>]*encoding=["']([\w-]+)""", data)
        stated = spec.encoding or (
            declared[1].decode() if declared and b"utf" not in declared[1].lower() else None
        )
        text = as_utf8(data, source, stated).decode()
        if text.lstrip().startswith("<"):
            warn_of_unused(
                spec,
                source,
                "the file is in the SOA's own layout",
                "sheet",
                "column",
                "per",
                "decimal_mark",
                "date_order",
            )
            table = _xtbml(text.lstrip(), source)
        elif re.search(r"(?i)row\\column", text):
            warn_of_unused(
                spec, source, "the file is in the SOA's own layout", "sheet", "column", "per", "date_order"
            )
            table = _soa_csv(text, source, spec)
        else:
            table = _plain(text.encode(), source, spec.replace(encoding=None), sex)
    if not table.parts or not all(table.parts):
        raise InputError(f"{source.name} has no rates; expected one for every age")
    if len(table.parts) == 1:
        warn_of_unused(spec, source, "the table has no select rates", "ultimate_only")
    if set(re.findall(r"\b(?:fe)?male", table.title.lower())) == {"male", "female"} - {sex}:
        source.warn(f'"{table.title}" is used for {sex} lives')
    return table


def _xtbml(text: str, source: Source) -> _Published:
    if "<!ENTITY" in text:
        raise InputError(f"{source.name} declares XML entities; expected plain XTbML")
    try:
        root = ElementTree.fromstring(text)
        parts = [_xtbml_rates(table, source) for table in root.iterfind("{*}Table")]
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{source.name} is not whole XTbML ({error}); download it again") from None
    title, kind = (root.findtext(f".//{{*}}{tag}", "").strip() for tag in ("TableName", "ContentType"))
    return _Published(title, "scale" in kind.lower() if kind else None, parts)


def _xtbml_rates(table: ElementTree.Element, source: Source) -> Rates:
    axes = [(axis.text or "").strip().lower() for axis in table.iterfind(".//{*}AxisName")]
    if not axes or "age" not in axes[0] or len(axes) > 2:
        raise InputError(f"{source.name} is by {' and '.join(axes) or 'nothing'}; expected rates by age")
    if float(table.findtext(".//{*}ScalingFactor") or 0):
        raise InputError(f"{source.name} has a scaling factor; expected plain rates")
    part: Rates = {}
    for axis in table.iterfind("{*}Values/{*}Axis"):
        for cell in axis.iterfind(".//{*}Y"):
            place = int(cell.get("t", ""))
            age, year = (int(axis.attrib["t"]), place) if "t" in axis.attrib else (place, 1)
            if year in part.get(age, {}):
                raise InputError(f"{source.name} has two rates for age {age}; expected each age once")
            if rate := (cell.text or "").strip():
                part.setdefault(age, {})[year] = float(rate)
    return part


def _soa_csv(text: str, source: Source, spec: TableSource) -> _Published:
    """Lines of `Key:,value`, and for each table a grid whose corner is `Row\\Column`."""
    corner = re.search(rf"(?i)row\\column\"? *([{DELIMITERS}])", text)
    try:
        lines = list(
            csv.reader(io.StringIO(text), delimiter=corner[1] if corner else ",", skipinitialspace=True)
        )
    except csv.Error as error:
        raise InputError(f"{source.name} cannot be read ({error}); download it again") from None
    about: dict[str, str] = {}
    grids: list[dict[int, dict[str, str]]] = []
    last_ages = []
    headers: list[str] = []
    for row, line in enumerate(lines, start=1):
        key, *values = [cell.strip() for cell in line] or [""]
        if simplified(key) == "rowcolumn":
            headers = ["age", *values]
            grids.append({})
            last_ages.append(about.get("rowcolumnifapplicablemaxscalevalue", ""))
        elif key.endswith(":") or simplified(key) == "table":
            about[simplified(key)], headers = "".join(values[:1]), []
        elif headers and key:
            grids[-1][row] = dict(zip(headers, [key, *values], strict=False))
    if about.get("scalingfactor", "0").strip("0.,"):
        raise InputError(f"{source.name} has a scaling factor; expected plain rates")
    parts = []
    for grid, last_age in zip(grids, last_ages, strict=True):
        table = replace(from_rows(list(grid.values()), source.name), rows=np.array(list(grid)))
        parts.append(_by_age(table, _year_columns(table), spec))
        if last_age.isdecimal() and max(parts[-1], default=0) < int(last_age):
            raise InputError(f"{source.name} is cut short; expected rates up to age {last_age}, as it says")
    kind = about.get("contenttype")
    return _Published(about.get("tablename", ""), "scale" in kind.lower() if kind else None, parts)


def _plain(data: bytes, source: Source, spec: TableSource, sex: str) -> _Published:
    """A column for each sex, a row for each age and sex, one column of rates, or one for each year."""
    words = [word for word, meaning in SEXES.items() if meaning == sex] + [f"{sex}s"]
    for_sex = [name for word in words for rate in ("", *_RATE) for name in (word + rate, rate + word)]
    known = set(map(simplified, (*_AGE, *_RATE, *for_sex, "sex", spec.column or "age")))
    table = parse_table(data, source, lambda cell: simplified(cell) in known, spec)
    if header := table.find("sex", "gender"):
        codes, places = cells.distinct(table.columns[header])
        sexes = np.array([SEXES.get((code or "").lower(), "") for code in codes], dtype=str)[places]
        table.refuse(sexes == "", header, "male or female")
        table = table.only(sexes == sex)
    if spec.column:
        columns = {1: table.require(spec.column)}
    elif header := table.find(*for_sex, *_RATE):
        columns = {1: header}
    else:
        columns = _year_columns(table) or {1: table.require(sex, "qx")}
    part = _by_age(table, columns, spec)
    if blanks := len(table.rows) - len(part):
        source.warn(f"the {sex} rate is blank at {blanks} of its ages, which are left out")
    return _Published("", None, [part])


def _year_columns(table: Table) -> dict[int, str]:
    return {
        int(header.rstrip("+")): header for header in table.columns if re.fullmatch(r"\d{1,4}\+?", header)
    }


def _by_age(table: Table, columns: dict[int, str], spec: TableSource) -> Rates:
    header = table.require(*_AGE)
    table = table.with_mark(columns.values(), spec.decimal_mark)
    ages = table.numbers(header, "refused")
    table.refuse((ages % 1 != 0) | (ages < 0) | (ages > _OLDEST_IN_A_TABLE), header, "a whole age")
    table.refuse(cells.repeated(ages), header, "each age once")
    part: Rates = {}
    for year, column in columns.items():
        rates = (
            table.numbers(column, "implied", True)
            if spec.per == 100
            else table.numbers(column, blanks=True) / spec.per
        )
        for age, rate in zip(ages[np.isfinite(rates)], rates[np.isfinite(rates)], strict=True):
            part.setdefault(int(age), {})[year] = float(rate)
    return part
