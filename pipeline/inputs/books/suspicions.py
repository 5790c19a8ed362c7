"""What a book seems to say, and the run does not take it to. Each warning names the key that settles it."""

import re
from collections.abc import Collection, Iterator
from difflib import get_close_matches

import numpy as np

from pipeline.inputs.keys.columns import CODES, DATES, SHARE, Headers, Range, book_columns, number_columns
from pipeline.inputs.reading.messages import one_of
from pipeline.inputs.tabular import cells
from pipeline.inputs.tabular.cells import simplified, starts_with_numbers
from pipeline.inputs.tabular.tables import Table
from pricers.terms.bases import GrowingBase
from pricers.terms.market import Market
from pricers.terms.spec import Floats, Ints

_STATUS = re.compile(
    r"(pol|policy|contract|cont|cntr|record|rec|rider|inforce)?(status|stat|sts)(code|cd)?|(is)?(active|inforce)(flag|ind)?"
    r"|(termination|surrender|death|lapse)(date|dt|reason|code)|dateofdeath"
)
_ENDED = re.compile(
    r"surrender(ed)?|lapsed?|dead|deathclaim|died|deceased|terminated|matured|annuiti[sz]ed|cancell?ed|inactive"
)
_IN_FORCE = {"a", "ac", "act", "active", "actif", "aktiv", "inforce", "if", "inf", "open", "live"}
_YES = {"y", "yes", "true", "1"}
_MOST_CODES = 30


def unread_columns(
    table: Table, headers: Headers, market: Market, include: Collection[str] | None
) -> Iterator[str]:
    absent = {
        simplified(column): column
        for column in book_columns(market)
        if all(table.columns[header].null_count for header in headers.of(column))
        and not (column in DATES and headers.has(DATES[column]))
    }
    numeric = [
        header
        for header in headers.unread
        if any(starts_with_numbers(table.columns[header], mark) for mark in ".,")
    ]
    funds = [
        header
        for header in numeric
        if re.match(r"(?i)fund[_ ](?!(value|fee|id|code|count|number|no)$)", header)
    ]
    if funds:
        lacking = (
            "market.funds has no such fund"
            if market.funds
            else "there is no market.funds, and accounts are valued as equity"
        )
        yield f"{_columns(funds)} not read: {lacking}; add the funds there, or the columns to pass_through"
    settled = {*headers.passed, *(headers.named(column, table) for column in include or ())}
    for header in headers.extras.values() if include or include is None else ():
        if header not in settled:  # grouping by a status does not act on it
            yield from _status(table, header)
    for header in headers.unread:
        name = simplified(header)
        close = get_close_matches(name, absent.keys() - {"count"}, cutoff=0.8)  # which many words resemble
        close += [column for column in absent if len(name) > 3 and column.startswith(name)]
        if close and header not in funds and (header in numeric or absent[close[0]] in (*CODES, *DATES)):
            yield _resemblance(table, header, absent[close[0]], market)


def unusual_rates(column: str, limits: Range, values: Floats, rows: Ints, in_percent: bool) -> Iterator[str]:
    """Those that look a hundred times too large or too small. The values are as read, before any is rejected."""
    if limits.usual is None:
        return
    sizes = np.abs(values)
    given, small, large = sizes > 0, (sizes > 0) & (sizes < limits.usual[0]), sizes > limits.usual[1]
    if_large = "mend them" if in_percent else f"if it holds percentages, list {column} in in_percent"
    if_small = f"remove {column} from in_percent" if in_percent else "mend them"
    # One stray value is told of by its rejection, and any one share may be small.
    is_large = (large & ~limits.excludes(values)).any() or 2 * large.sum() > max(given.sum(), 1)
    is_small = (small == given).all() if limits is SHARE else True
    for odd, how, advice in ((large & is_large, "large", if_large), (small & is_small, "small", if_small)):
        if odd.any():
            at = int(odd.argmax())
            yield (
                f"{column} looks a hundred times too {how} in {odd.sum():,} rows, such as {100 * values[at]:g}% "
                f"in row {rows[at]}; {advice}, or list it in plausible"
            )


def _columns(headers: list[str]) -> str:
    listed = ", ".join(f'"{header[:60]}"' for header in headers[:12]) + ", and more" * (len(headers) > 12)
    return f"the columns {listed} are" if len(headers) > 1 else f"the column {listed} is"


def in_force_codes(header: str) -> set[str]:
    """Those that are usual in a status of this name, simplified."""
    return _IN_FORCE | _YES if re.search("active|inforce", simplified(header)) else _IN_FORCE


def _status(table: Table, header: str) -> Iterator[str]:
    column, named = table.columns[header], _STATUS.fullmatch(simplified(header))
    if not (named or (cells.is_text(column) and len(column.slice(0, 1000).unique()) <= _MOST_CODES)):
        return
    codes = [code for code in cells.distinct(column)[0] if code and not cells.is_nothing(code)]
    words = set(map(simplified, codes[: 10 * _MOST_CODES]))
    if words - in_force_codes(header) and (
        named or {"active", "death"} <= words or any(map(_ENDED.fullmatch, words))
    ):
        shown = one_of((code[:20] for code in codes), most=6)
        yield (
            f'the column "{header}" looks like a status ({shown}), but no row is left out for it; '
            f"name the values that are in force under include.{header}, or list it in pass_through"
        )


def _resemblance(table: Table, header: str, column: str, market: Market) -> str:
    """A misspelt optional column would otherwise take its default in silence."""
    unread, otherwise = f'the column "{header}" is not read', "list it in pass_through"
    name, limits = simplified(header), number_columns(market).get(column)
    for term in GrowingBase.model_fields:
        if name == simplified(column) + simplified(term.removeprefix("rollup_")):
            return f"{unread}; give it as a base's {term} under products or segments, and {otherwise}"
    if limits:
        values = table.parsed(header, "allowed")[0]
        if np.isfinite(values).any() and limits.excludes(values[np.isfinite(values)]).all():
            return (
                f"{unread}; it resembles {column}, which is {limits.expected}. If it is not that, {otherwise}"
            )
    return f"{unread}; if it is {column}, rename it or set columns.{column}, and otherwise {otherwise}"
