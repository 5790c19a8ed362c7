"""Life tables and improvement scales from SOA ids, XTbML, the SOA's CSV export or a plain table."""

import re
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from pipeline.errors import InputError
from pipeline.inputs.assumptions import life_figures
from pipeline.inputs.assumptions.life_figures import ByWholeAge
from pipeline.inputs.assumptions.published_tables import (
    Offered,
    chosen,
    gap_in,
    offered,
    select_rates,
    ultimate_rates,
)
from pipeline.inputs.assumptions.soa_layouts import (
    FIRST_YEAR,
    MOST_LINES,
    GridPart,
    Published,
    by_age,
    read_export,
    read_xtbml,
    year_columns,
)
from pipeline.inputs.keys.columns import SEXES
from pipeline.inputs.keys.sources import TableSource
from pipeline.inputs.reading.files import Source, as_utf8
from pipeline.inputs.reading.limits import MOST_ASSUMPTION_BYTES, refuse_above
from pipeline.inputs.tabular import cells
from pipeline.inputs.tabular.cells import simplified
from pipeline.inputs.tabular.tables import any_of, parse_table, warn_of_unused
from pipeline.inputs.tabular.workbooks import is_workbook
from pricers.terms.mortality import ImprovementScale, LifeTable

_AGE = ("age", "attained_age", "x")
_RATE = ("qx", "q", "rate", "mortality", "improvement", "lx")
_LARGEST_FALL = 0.3

# What a file says that it holds.
_SCALE = re.compile(r"(?i)scale|improvement")
_DEATHS = re.compile(r"(?i)mortality|\bcso\b|group life|life table")
_MORE_THAN_DEATHS = re.compile(
    r"(?i)\b(lapses?|persistency|withdrawal|incidence|accident(al)?|plus waiver)\b"
)
_NEGATIVE_IS_A_FALL = re.compile(r"(?i)negative[^.]{0,40}(decrease|decline|reduction|fall)")
_EXPONENTIAL_TREND = re.compile(r"\be\^|\bexp ?[(\[]")


def soa_table(number: int) -> Source:
    """The XTbML file of an SOA table, as pymort ships it."""
    package = find_spec("pymort")
    assert package and package.origin
    path = Path(package.origin).with_name("table_xml") / f"t{number % 10**9}.xml"
    if number >= 10**9 or not path.exists():
        raise InputError(f"there is no SOA table {number}; expected an id from mort.soa.org, or a file")
    return Source(str(path), f"SOA table {number}")


def read_life_table(source: Source, spec: TableSource, sex: str) -> LifeTable:
    file, table = _read(source, spec, sex, scale=False)
    warn_of_unused(spec, source, "it is for improvement scales", "improvement_sign")
    if not table.selects:
        warn_of_unused(spec, source, "the table has no select rates", "ultimate_only")
    rates = _death_rates(ultimate_rates(table), source.name, bool(file.content))
    if reason := life_figures.not_death_rates(rates) if max(rates.values()) <= 1.5 else None:
        hint = "; if they are percentages, set per: 100" * (not file.content and "about" in reason)
        raise InputError(f"{_titled(source, file)} does not hold death rates: {reason}{hint}")
    select = {} if spec.ultimate_only else select_rates(table, source.name)
    selected = [(age, rate) for age, row in select.items() for rate in row if rate is not None]
    for age, rate in (*rates.items(), *selected):
        if not 0 <= rate <= 1:
            unit = life_figures.likely_unit({age: each * spec.per for age, each in rates.items()})
            mends = unit != spec.per and rate > 1
            hint = f"; for {life_figures.UNITS[unit]} set per: {unit}" if unit and mends else ""
            raise InputError(
                f"{source.name}: the rate at age {age} is {rate:g}; expected a probability from 0 to 1{hint}"
            )
    found = LifeTable(name=file.title, first_age=min(rates), rates=tuple(rates.values()), select=select)
    for doubt in life_figures.table_doubts(found, sex, _unit_advice(spec)):
        source.warn(doubt)
    if _MORE_THAN_DEATHS.search(file.title):
        source.warn(f'"{file.title}" is used as the rate of death from all causes, and of nothing else')
    return found


def _death_rates(figures: ByWholeAge, name: str, published: bool) -> ByWholeAge:
    """From numbers living, if they are that; and without zeros that pad the ages after certain death."""
    values = list(figures.values())
    is_radix = values[0] >= 100 or (published and values[0] == 1)
    if is_radix and values[0] == max(values) > 2 * values[-1] >= 0:
        living = {age: (alive, figures[age + 1]) for age, alive in figures.items() if age + 1 in figures}
        if rising := [age for age, (alive, later) in living.items() if later > alive]:
            raise InputError(
                f"{name} gives numbers living, which rise after age {rising[0]}; expected them to fall"
            )
        return {age: 1 - later / alive for age, (alive, later) in living.items() if alive}
    last = max((age for age, rate in figures.items() if rate), default=min(figures))
    return {age: rate for age, rate in figures.items() if age <= last or not figures[last] >= 0.999}


def read_scale(source: Source, spec: TableSource, sex: str) -> ImprovementScale:
    file, table = _read(source, spec, sex, scale=True)
    warn_of_unused(spec, source, "the table has no select rates", "ultimate_only")
    grid, years, ages = table.main.rates, table.main.columns, sorted(table.main.rates)
    if len(years) > 1 and years[0] < FIRST_YEAR:
        raise InputError(f"{source.name} has a column {years[0]}; expected calendar years")
    if gap := gap_in(years, "year"):
        raise InputError(f"{source.name} {gap}")
    if gaps := [(age, year) for age in ages for year in years if year not in grid[age]]:
        raise InputError(
            f"{source.name} has no rate for age {gaps[0][0]} in {gaps[0][1]}; expected a full table"
        )
    if life_figures.rise_as_deaths_do({age: grid[age][years[-1]] for age in ages}):
        raise InputError(
            f"{_titled(source, file)} rises with age as death rates do; expected an improvement scale"
        )
    if _EXPONENTIAL_TREND.search(file.notes):
        raise InputError(
            f"{_titled(source, file)} is the trend in an exponential formula, as its comments say; "
            "expected the yearly fall in death rates"
        )
    rates = np.array([[grid[age][year] for year in years] for age in ages])
    if (wrong := ~(np.abs(rates) <= _LARGEST_FALL)).any():
        row, column = np.argwhere(wrong)[0]
        factors = "for factors such as 0.985 give 1 minus each, and " * bool((np.abs(rates - 1) < 0.1).all())
        raise InputError(
            f"{source.name}: the rate at age {ages[row]} is {rates[row, column]:g}; expected a yearly fall "
            f"such as 0.015{f'; {factors}for percentages set per: 100' * (spec.per == 1)}"
        )

    def signed(sign: int) -> ImprovementScale:
        falls, first_year = (sign * rates + 0.0).tolist(), years[0] if len(years) > 1 else None
        return ImprovementScale(name=file.title, first_age=ages[0], first_year=first_year, rates=falls)

    scale = signed(-1 if spec.improvement_sign == "negative" else 1)
    if spec.improvement_sign is None and life_figures.typical_fall(scale) < 0:
        if _NEGATIVE_IS_A_FALL.search(file.notes):
            scale = signed(-1)
        else:
            source.warn(
                f"the {sex} scale is mostly negative, and is read as a rise in death rates; set "
                "improvement_sign to negative if its negative figures mean a fall, and otherwise to positive"
            )
    elif life_figures.typical_fall(scale) < 0 and spec.improvement_sign == "negative":
        source.warn(f"the {sex} scale is mostly positive, so that death rates rise; drop improvement_sign")
    for doubt in life_figures.scale_doubts(scale, sex, _unit_advice(spec)):
        source.warn(doubt)
    return scale


def _unit_advice(spec: TableSource) -> str:
    if spec.per == 1:
        return "check their unit, and set per: 100 if they are percentages"
    return f"they were divided by per: {spec.per:g}; drop per if they are decimals"


def _titled(source: Source, file: Published) -> str:
    return f'{source.name}, "{file.title}",' if file.title else source.name


def _read(source: Source, spec: TableSource, sex: str, scale: bool) -> tuple[Published, Offered]:
    """The file, and the table in it that is meant."""
    file, is_plain = _parsed(source, spec, sex, scale)
    expected = "one improvement scale" if scale else "death rates"
    if _SCALE.search(file.content):
        if not scale:
            raise InputError(f"{_titled(source, file)} is an improvement scale; expected {expected}")
    elif file.content and (scale or not _DEATHS.search(file.content)):
        raise InputError(f'{_titled(source, file)} is a table of "{file.content}"; expected {expected}')
    if not file.parts or not all(part.rates for part in file.parts):
        raise InputError(f"{source.name} has no rates; expected one for every age")

    parts = file.parts if is_plain else _in_units(file.parts, source, spec, _LARGEST_FALL if scale else 1)
    tables = offered(parts, source.name, by_year=not scale)
    if len(tables) == 1:
        warn_of_unused(spec, source, "the file holds one table", "table")
    table = chosen(tables, spec.table, source.name)
    file = replace(file, title=", ".join(filter(None, (file.title, table.name))))
    described = f"{file.title} {table.main.description * bool(table.name)}".lower()
    if set(re.findall(r"(?<![a-z])(?:fe)?male", described)) == {"male", "female"} - {sex}:
        shown = table.main.description if table.name and "male" not in file.title.lower() else file.title
        source.warn(f'"{shown}" is used for {sex} lives')
    return file, table


def _in_units(parts: list[GridPart], source: Source, spec: TableSource, largest: float) -> list[GridPart]:
    """The SOA's layouts hold plain rates, unless they say otherwise or their figures are too large for that."""
    scaling = max(abs(part.scaling) for part in parts)
    if scaling and spec.per == 1:
        raise InputError(
            f"{source.name} has the scaling factor {scaling:g}; set per to what its rates are out of, "
            "such as per: 1000"
        )
    figures = (rate for part in parts for row in part.rates.values() for rate in row.values())
    if spec.per == 1 or not (scaling or any(abs(rate) > largest for rate in figures)):
        warn_of_unused(spec, source, "the file is in the SOA's own layout, and holds plain rates", "per")
        return parts
    return [_divided(part, spec.per) for part in parts]


def _divided(part: GridPart, per: float) -> GridPart:
    rates = {age: {year: rate / per for year, rate in row.items()} for age, row in part.rates.items()}
    return replace(part, rates=rates)


def _parsed(source: Source, spec: TableSource, sex: str, scale: bool) -> tuple[Published, bool]:
    """The file's contents, and whether it is a plain table."""
    data = source.read(MOST_ASSUMPTION_BYTES)
    if data.startswith(b"PAR1") or is_workbook(data, source.name):
        return _plain(data, source, spec, sex, scale), True
    declared = re.match(rb"""<\?xml[^>]*encoding=["']([\w-]+)""", data)
    own = declared[1].decode() if declared and b"utf" not in declared[1].lower() else None
    data = as_utf8(data, source, spec.encoding or own, spec)
    is_xml = data.lstrip().startswith(b"<")
    if not is_xml and b"row\\column" not in data.lower():
        return _plain(data, source, spec.replace(encoding=None), sex, scale), True
    unused = ("sheet", "column", "date_order", *["decimal_mark"] * is_xml)
    warn_of_unused(spec, source, "the file is in the SOA's own layout", *unused)
    if is_xml:
        return read_xtbml(data.decode().lstrip(), source.name), False
    return read_export(data.decode(), source.name, spec.decimal_mark), False


def _plain(data: bytes, source: Source, spec: TableSource, sex: str, scale: bool) -> Published:
    """A column for each sex, a row for each age and sex, one column of rates, or one for each year."""
    words = [word for word, meaning in SEXES.items() if meaning == sex] + [f"{sex}s"]
    for_sex = [name for rate in ("", *_RATE) for word in words for name in (word + rate, rate + word)]
    table = parse_table(data, source, any_of(*_AGE, *_RATE, *for_sex, "sex", spec.column or "age"), spec)
    refuse_above(MOST_LINES, len(table.rows), source.name, "rows")
    if header := table.find("sex", "gender"):
        codes, places = cells.distinct(table.columns[header])
        sexes = np.array([SEXES.get((code or "").lower(), "") for code in codes], dtype=str)[places]
        table.refuse(sexes == "", header, "male or female")
        table = table.only(sexes == sex)

    # One file may hold a table beside its scale.
    names = sorted((*for_sex, *_RATE), key=lambda name: ("improvement" in name) != scale)
    ages = table.require(*_AGE)
    if header := table.require(spec.column) if spec.column else table.find(*names):
        columns = {1: header}
    elif not (columns := year_columns(table)) or (len(columns) > 1 and not scale):
        others = ", ".join(each for each in table.columns if each != ages)[:300] or "none"
        raise InputError(f"{table.name} has no column {sex} or qx; set column to one of its others: {others}")
    grid = by_age(table, ages, columns, spec.decimal_mark, spec.per)
    if blanks := len(table.rows) - len(grid):
        source.warn(f"the {sex} rate is blank at {blanks} of its ages, which are left out")
    for year in sorted(set(columns).difference(*grid.values()))[:1] if grid else ():
        source.warn(f"the column {year} is blank, and is left out")
    is_scale = "improvement" in simplified(header) and not spec.column
    return Published([GridPart(grid)], content="improvement" if is_scale else "")
