"""Each section of a run file, as an extract suggests it."""

import os
import re
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from pipeline.drafting import placeholders
from pipeline.drafting.extract import Field, fields_of
from pipeline.drafting.marked_lines import Draft, Guess
from pipeline.drafting.matching import MOST_CODES, Match, doubt, is_large, matches
from pipeline.drafting.vocabulary import SEX_CODES, is_known, rank
from pipeline.errors import InputError
from pipeline.inputs.books.suspicions import in_force_codes
from pipeline.inputs.keys import document
from pipeline.inputs.keys.columns import DATES, NUMBERS, SEXES
from pipeline.inputs.keys.document import Overrides
from pipeline.inputs.reading.files import Source
from pipeline.inputs.reading.messages import checked
from pipeline.inputs.reading.saved_as import BookSavedAs
from pipeline.inputs.tabular.cells import folded, simplified
from pipeline.inputs.tabular.tables import Table, first_header, read_table
from pipeline.locations import absolute, file_name, is_url, without_credentials
from pipeline.watching import announce

MOST_ROWS = 100_000  # that are looked at, spread through the extract
_MOST_LISTED = 12
_NEEDED = {
    "policy_id": (),
    "product": (),
    "birth_date": ("issue_age",),
    "issue_date": ("duration_months",),
    "account_value": (),
}


def draft_from(extract: str, folder: Path, saved_as: Overrides = ()) -> Draft:
    """For a run file in this folder."""
    announce("read")
    given = dict(document.changes(saved_as))
    saved = checked(BookSavedAs, given, "--set")
    source = Source(absolute(extract), without_credentials(extract))
    table = _some_of(read_table(source, is_known, saved), source)

    draft = Draft(source.warnings)
    draft.put(("portfolio",), _seen_from(folder, extract))
    for key, value in given.items():
        draft.put((key,), value)
    fields = fields_of(table, saved.decimal_mark or _decimal_mark(draft, table), saved.date_origin)
    found = matches(fields)
    if not found:
        raise InputError(
            f"{source.name} has no column that looks like a policy's; expected headers such as policy_id and "
            f"account_value, and it has {', '.join(table.columns)[:300]!r}"
        )
    for each in found.values():
        table.find(first_header(each.field.header))  # which refuses a header that is there twice
    status, today = found.pop("status", None), found.pop("valuation_date", None)
    order = saved.date_order or _date_order(draft, found, today)
    draft.put(("valuation_date",), *_valuation_date(today, order, file_name(extract)))
    if found.keys() & {"birth_date", "joint_birth_date"}:
        draft.put(("age_basis",), "last_birthday", "or nearest_birthday, or next_birthday")
    _percentages(draft, found, saved)
    _include(draft, status)
    _columns(draft, found, [each for each in fields if not (status and each is status.field)])
    names = _product_names(draft, found)
    _sexes(draft, found)
    _products(draft, found, names)
    _assumptions(draft, found)
    return draft


def _some_of(table: Table, source: Source) -> Table:
    if not (count := len(table.rows)):
        raise InputError(f"{source.name} has no rows; expected one for each policy")
    if count <= MOST_ROWS:
        return table
    source.warn(f"the guesses are from {MOST_ROWS:,} of its rows; `gmxb check` will find any rarer codes")
    return table.only(np.isin(np.arange(count), np.linspace(0, count - 1, MOST_ROWS, dtype=int)))


def _seen_from(folder: Path, extract: str) -> str:
    if is_url(extract):
        return without_credentials(extract)
    with suppress(ValueError):  # on another drive
        return Path(os.path.relpath(Path(extract).resolve(), folder.resolve())).as_posix()
    return absolute(extract)


def _decimal_mark(draft: Draft, table: Table) -> str:
    try:
        return table.with_mark(filter(is_known, table.columns), None).mark or "."
    except InputError:
        draft.put(("decimal_mark",), ".", 'the numbers could be read either way; "," if 1,234 is about one')
        return "."


def _date_order(draft: Draft, found: dict[str, Match], today: Match | None) -> str:
    """The one that reads most dates, or else the custom. It is written only if the book's own leave a doubt."""
    dated = [found[column].field for column in DATES if column in found]
    every = [*dated, today.field] if today else dated
    doubtful = [each for each in every if not each.settles_order(dated)]
    example = doubtful[0].codes.index[0] if doubtful else ""
    orders = ("day_first", "month_first") if "." in example else ("month_first", "day_first")
    order = min((*orders, "year_first"), key=lambda order: sum(each.unreadable(order) for each in every))
    if doubtful:
        draft.put(("date_order",), order, f"dates such as {example} could be day_first or month_first")
    return order


def _valuation_date(column: Match | None, order: str, name: str) -> tuple[date, str]:
    if column and (day := column.field.usual_day(order)):
        return day, f"from the column {column.field.header}"
    if written := re.search(r"(?<!\d)(20\d\d)[-_]?(\d\d)[-_]?(\d\d)(?!\d)", name):
        with suppress(ValueError):
            return date(*map(int, written.groups())), "from the file's name"
    return date.today().replace(day=1) - timedelta(1), "the last month's end, as the extract has no date"


def _percentages(draft: Draft, found: dict[str, Match], saved: BookSavedAs) -> None:
    rates = {column: match.field for column, match in found.items() if column in NUMBERS}
    large = [column for column, field in rates.items() if is_large(field, column)]
    if large and not saved.in_percent:
        draft.put(("in_percent",), large, "their figures are too large for decimals")


def _include(draft: Draft, status: Match | None) -> None:
    if not status:
        draft.put(("include",), None, "no status column was found, so every row is valued")
        return
    header, codes = status.field.header, status.field.texts.fillna("blank").value_counts()
    live = [code for code in codes.index if simplified(code) in in_force_codes(header)]
    left = [f"{code:.30} ({rows:,})" for code, rows in codes.drop(live).items()]
    others = ", ".join(left[:_MOST_LISTED]) + ", and more" * (len(left) > _MOST_LISTED)
    if live:
        draft.put(("include", header), live, f"taken as in force; this leaves out {others or 'no row'}")
    else:
        draft.put(("include", header), None, f"list the codes that are in force, of {others}")


def _columns(draft: Draft, found: dict[str, Match], fields: list[Field]) -> None:
    for column, (each, why) in found.items():
        if why:
            usual = sorted(each.codes.index[:2], key=lambda code: code.strip("0.") == "")
            example = f", with cells such as {usual[0]:.24}" if usual else ", though it is all blank"
            draft.put(("columns", column), each.header, why.replace("header", f"header{example}", 1))
    unread = [each for each in fields if each not in {match.field for match in found.values()}]
    in_funds = any(column.startswith("fund_") for column in found)
    for column, others in _NEEDED.items():
        if not (found.keys() & {column, *others} or (in_funds and column == "account_value")):
            otherwise = "every policy is new" if column == "issue_date" else "no run can start"
            near = [f"{each.header} {doubt(each, column)}" for each in unread if rank(each.header, column)]
            draft.put(("columns", column), None, f"{[*near, 'not found'][0]}; until it is given, {otherwise}")
    if unread:
        headers = ", ".join(each.header for each in unread)
        draft.put(("columns", "others"), None, f"not read, and only copied to the results: {headers:.2000}")


def _product_names(draft: Draft, found: dict[str, Match]) -> dict[str, str]:
    """By code. A name must do as one part of a dotted path."""
    names: dict[str, str] = {}
    for code in sorted(found["product"].field.codes.index[:MOST_CODES]) if "product" in found else ():
        if not any(folded(code) == folded(other) for other in names):
            name = re.sub(r"[^\w-]+", "_", code)[:60]
            names[code] = f"{name}_{len(names)}" if name in names.values() else name
    for code, name in names.items():
        if name != code:
            draft.put(("values", "product", code), name)
    return names


def _sexes(draft: Draft, found: dict[str, Match]) -> None:
    """There is no custom for codes from 0, and beside H an M may be for mujer."""
    lives = [found[column].field for column in ("sex", "joint_sex") if column in found]
    codes = sorted({code for each in lives for code in each.codes.index})
    own = set(map(folded, found["sex"].field.codes.index)) if "sex" in found else set()
    meanings = {} if "0" in own else SEX_CODES | ({"m": "female"} if {"h", "m"} <= own else {})
    guessed = [each for each in codes if folded(each) in meanings or folded(each) not in SEXES]
    for code in guessed[:_MOST_LISTED]:
        sex = meanings.get(folded(code))
        why = "as is usual" if sex else "male or female; until then its rows are rejected"
        draft.put(("values", "sex", code), sex, why)


def _products(draft: Draft, found: dict[str, Match], names: dict[str, str]) -> None:
    numbers = {column: found[column].field.numbers for column in found.keys() & NUMBERS}
    for code, name in (names or {"": "product"}).items():
        rows = (found["product"].field.texts == code).to_numpy() if code else slice(None)
        filled = {column: (each[rows] > 0).mean() for column, each in numbers.items() if each is not None}
        terms, kind, why = placeholders.terms_for(code, filled)
        for place, (key, value) in enumerate(terms.items()):
            reason = "made up" if place else f"made up: {kind}, {why}"
            draft.put(("products", name, key), value, reason, listed=False)
        draft.guesses.append(Guess(f"products.{name}", kind, f"made up, {why}"))


def _assumptions(draft: Draft, found: dict[str, Match]) -> None:
    draft.put(("market", "rates"), placeholders.RATES, "made up; give today's curve")
    draft.put(("market", "equity"), placeholders.EQUITY, "made up; give today's volatility, or quotes")
    for column in found:
        if column.startswith("fund_"):
            draft.put(("market", "funds", column[5:]), placeholders.FUND, "made up; give its mix and its fee")
    if "sex" in found:
        draft.put(("mortality",), placeholders.TABLES, "the SOA's 2012 IAM Basic; give your own")
    else:
        draft.put(("mortality",), placeholders.UNISEX, "made up; a table needs a column for sex")
    draft.put(("behaviour", "lapse"), placeholders.LAPSE, "made up; give your own")
