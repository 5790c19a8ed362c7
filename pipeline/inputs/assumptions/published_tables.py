"""What the grids of a published file mean: which make one table, and the ages that select rates are for."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import median

from pipeline.errors import InputError
from pipeline.inputs.assumptions.soa_layouts import (
    FIRST_YEAR,
    LAST_YEAR,
    OLDEST_IN_A_TABLE,
    AgeGrid,
    GridPart,
)
from pipeline.inputs.reading.messages import one_of

Select = dict[int, tuple[float | None, ...]]

_WIDEST_BAND = 10
_BY_ATTAINED_AGE = re.compile(r"(?i)\[x ?[-\u2013\u2212] ?\w+\]|by attained age")  # the first as in q[x-t]+t


@dataclass(frozen=True)
class Offered:
    """One table that a file offers."""

    main: GridPart  # the ultimate rates, or a scale
    selects: tuple[GridPart, ...] = ()
    name: str = ""  # what sets it apart from the file's others


def offered(parts: list[GridPart], name: str, by_year: bool) -> list[Offered]:
    """With `by_year`, a grid of calendar years is a table for each."""
    parts = [_by_age_first(part) for part in parts]
    tables: list[Offered] = []
    selects: list[GridPart] = []
    for part, following in zip(parts, [*parts[1:], None], strict=True):
        if by_year and _is_select(part, following):
            selects.append(part)
        elif tables and not selects and _continues(tables[-1].main, part):
            tables[-1] = replace(tables[-1], main=replace(part, rates=tables[-1].main.rates | part.rates))
        else:
            tables.append(Offered(part, tuple(selects)))
            selects = []
    if selects:
        problem = _misshapen(selects[0]) or "has select rates alone; expected ultimate rates to follow them"
        raise InputError(f"{name} {problem}")
    if all(map(_obstacle, tables)):
        raise InputError(f"{name} {_obstacle(tables[0])}")
    if len(tables) > 1:
        names = _distinguished([table.main.description for table in tables])
        return [replace(table, name=each) for table, each in zip(tables, names, strict=True)]
    return _each_year(tables[0].main) if by_year and tables[0].main.columns[0] >= FIRST_YEAR else tables


def chosen(tables: list[Offered], wanted: str | None, name: str) -> Offered:
    """By its name, its place in the file, or words that only its description has."""
    if len(tables) == 1:
        return tables[0]
    words = set(_words(wanted or ""))
    years = all(table.name.isdecimal() for table in tables)
    found = (
        [table for table in tables if words and set(_words(table.name)) == words]
        or [table for place, table in enumerate(tables, start=1) if str(place) == wanted and not years]
        or [table for table in tables if words and not years and words <= set(_words(table.main.description))]
    )
    if len(found) != 1:
        listed = one_of(f'"{table.name[:80]}" ({place})' for place, table in enumerate(tables, start=1))
        choices = f"a year from {tables[0].name} to {tables[-1].name}" if years else listed
        problem = f' and "{wanted[:80]}" does not pick one' if wanted else ""
        raise InputError(f"{name} holds {len(tables)} tables{problem}; set table to {choices}")
    if obstacle := _obstacle(found[0]):
        raise InputError(f'{name}: "{found[0].name}" {obstacle}')
    return found[0]


def ultimate_rates(table: Offered) -> dict[int, float]:
    """By attained age. Some files give them as one more column of the select grid, and so by issue age."""
    rates = {age: rate for age, row in sorted(table.main.rates.items()) for rate in row.values()}
    if len(table.selects) != 1 or table.selects[0].rates.keys() != rates.keys():
        return rates
    select, years = table.selects[0].rates, table.selects[0].columns
    pairs = [
        (row[years[-1]] / rates[age], row[years[-1]] / rates[age + len(years)])
        for age, row in select.items()
        if age >= 30 and years[-1] in row and rates[age] and rates.get(age + len(years))
    ]
    # The last select rate is close to the ultimate rate that follows it, and far below that of a much older life.
    if pairs and median(same for same, _ in pairs) > 0.7 and median(older for _, older in pairs) < 0.35:
        return {age + len(years): rate for age, rate in rates.items()}
    return rates


def select_rates(table: Offered, name: str) -> Select:
    """By issue age, from policy year 1."""
    select: Select = {}
    for part in table.selects:
        years, rows = part.columns, part.rates
        first = min(years[0], 1)  # some count durations from 0
        if missing := set(range(first, years[-1])).difference(years):
            raise InputError(
                f"{name} has no rate for duration {min(missing)}; expected one for every duration"
            )
        # Where rows are attained ages, the oldest ones have only the later durations.
        attained = (
            _BY_ATTAINED_AGE.search(part.description)
            or "attained" in "".join(part.axes[:1])
            or first not in rows[max(rows)]
        )
        step = 1 if attained else 0
        for age, row in _banded(part, name).items():
            if not attained or first in rows.get(row, {}):
                rates = tuple(rows.get(row + step * (year - first), {}).get(year) for year in years)
                select.setdefault(age, rates)
    return dict(sorted(select.items()))


def _banded(part: GridPart, name: str) -> dict[int, int]:
    """For each age, the row that holds its rates."""
    ages = sorted(part.rates)
    steps = {later - age for age, later in pairwise(ages)}
    if steps <= {1}:
        return dict(zip(ages, ages, strict=True))
    step = max(steps)
    stated = [
        int(low)
        for low, high in re.findall(r"\b(\d\d?) ?(?:[-\u2013]|to) ?(\d\d?)\b", part.description)
        if int(low) <= ages[0] <= int(high) == int(low) + step - 1
    ]
    central = [ages[0] - step // 2] * (step % 2 and ages[0] % step == step // 2)  # as 12 is of 10 to 14
    if len(steps) > 1 or step > _WIDEST_BAND or not stated + central:
        missing = next(age + 1 for age in ages if age + 1 not in part.rates)
        raise InputError(
            f"{name} has no select rates for age {missing}, and does not say which band it is in; "
            "give a row for every age, or set ultimate_only: true"
        )
    start = (stated + central)[0]
    open_ended = re.search(r"(?i)and (over|older)", part.description)
    end = OLDEST_IN_A_TABLE if open_ended else start + step * len(ages)
    return {age: ages[min((age - start) // step, len(ages) - 1)] for age in range(start, end)}


def _by_age_first(part: GridPart) -> GridPart:
    """Where one axis is of calendar years the figures tell which, whatever the axes are called."""
    if min(part.rates) >= FIRST_YEAR and len(part.columns) > 1:
        grid: AgeGrid = {}
        for year, row in part.rates.items():
            for age, rate in row.items():
                grid.setdefault(age, {})[year] = rate
        part = replace(part, rates=grid)
    return replace(part, axes=("age", "year")) if part.columns[0] >= FIRST_YEAR else part


def _is_select(part: GridPart, following: GridPart | None) -> bool:
    if len(part.columns) > 1:
        return part.columns[0] < FIRST_YEAR
    return (
        following is not None
        and "select" in _words(part.description)
        and ("ultimate" in _words(following.description) or len(part.axes) > 1)
    )


def _continues(earlier: GridPart, part: GridPart) -> bool:
    """Whether it gives the later ages of the same table, as where their step changes."""
    titles = {" ".join(_words(each.description)).partition("minimum")[0] for each in (earlier, part)}
    alike = len(titles) == 1 or bool(gap_in(sorted(part.rates), "age"))
    return alike and earlier.columns == part.columns and max(earlier.rates) < min(part.rates)


def _obstacle(table: Offered) -> str | None:
    problems = filter(None, map(_misshapen, (*table.selects, table.main)))
    return next(problems, None) or gap_in(sorted(table.main.rates), "age")


def _misshapen(part: GridPart) -> str | None:
    if part.axes and ("age" not in part.axes[0] or len(part.axes) > 2):
        return f"is by {' and '.join(part.axes)}; expected rates by age"
    if outside := [age for age in part.rates if not 0 <= age <= OLDEST_IN_A_TABLE]:
        return f"has the age {outside[0]}; expected ages from 0 to {OLDEST_IN_A_TABLE}"
    for year in part.columns:
        if not (0 <= year <= OLDEST_IN_A_TABLE or FIRST_YEAR <= year <= LAST_YEAR):
            return f"has a column {year}; expected policy years or calendar years"
    return None


def gap_in(found: list[int], kind: str) -> str | None:
    gaps = [value + 1 for value, following in pairwise(found) if following > value + 1]
    abridged = ": it is abridged" * (len(gaps) > 2 and 2 * len(gaps) >= len(found))
    return f"has no rate for {kind} {gaps[0]}{abridged}; expected one for every {kind}" if gaps else None


def _each_year(part: GridPart) -> list[Offered]:
    def column(year: int) -> GridPart:
        return replace(part, rates={age: {1: row[year]} for age, row in part.rates.items() if year in row})

    return [Offered(column(year), name=str(year)) for year in part.columns]


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text.casefold())


def _distinguished(descriptions: list[str]) -> list[str]:
    """Each without the words that all start or end with."""
    pieces = [re.findall(r"\w+|\W+", re.sub(r"(?i)\bminimum\b.*", "", each)) for each in descriptions]
    for end in (0, -1):
        while min(map(len, pieces)) > 1 and len({each[end] for each in pieces}) == 1:
            for each in pieces:
                del each[end]
    return ["".join(each).strip(" .,-") or "unnamed" for each in pieces]
