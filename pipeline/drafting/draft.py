"""The draft itself, in which no line that is a guess goes without its mark."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import yaml

from pipeline.drafting import placeholders
from pipeline.drafting.extract import Field, fields_of
from pipeline.drafting.matching import Match, matches
from pipeline.drafting.vocabulary import IN_FORCE, SEX_CODES, is_known
from pipeline.errors import InputError
from pipeline.inputs.keys import document
from pipeline.inputs.keys.columns import DATES, NUMBERS, SEXES
from pipeline.inputs.keys.document import REVIEW, Overrides
from pipeline.inputs.reading.files import Source
from pipeline.inputs.reading.messages import checked
from pipeline.inputs.reading.saved_as import BookSavedAs
from pipeline.inputs.tabular.cells import folded, in_percent, simplified
from pipeline.inputs.tabular.tables import Table, read_table
from pipeline.locations import absolute, file_name, is_url, without_credentials
from pipeline.watching import announce

MOST_ROWS = 100_000  # that are looked at, spread through the extract
_HEAD = f"""\
# yaml-language-server: $schema=run.schema.json
#
# A draft. Each line marked {REVIEW} is a guess: put it right, and take the mark off. Runs warn until none is left.
# Rates are decimals a year: 0.05 is 5%. Paths are relative to this file.
"""
_NEEDED = {
    "policy_id": (),
    "product": (),
    "birth_date": ("issue_age",),
    "issue_date": ("duration_months",),
    "account_value": (),
}


class Guess(NamedTuple):
    key: str
    guess: str
    why: str

    @property
    def leaves_out(self) -> bool:
        """Whether rows or columns go unread for it."""
        return self.guess == "?" or self.key.startswith("include")


@dataclass
class Draft:
    """Written from the top down."""

    warnings: list[str]  # from reading the extract
    guesses: list[Guess] = field(default_factory=list)
    _lines: list[str] = field(default_factory=list)
    _open: tuple[str, ...] = ()  # the sections that the last line was in

    @property
    def text(self) -> str:
        return "\n".join([_HEAD, *self._lines, ""])

    def put(self, path: tuple[str, ...], value: Any, why: str = "", listed: bool = True) -> None:
        """A line with a reason is a guess. One with no value is written as a comment."""
        *sections, key = path
        for depth, name in enumerate(sections):
            if self._open[: depth + 1] != path[: depth + 1]:
                self._lines += [*[""] * (depth == 0), f"{'  ' * depth}{_written(name)}:"]
        self._lines += [""] * bool(self._open and not sections)
        self._open, is_unknown = tuple(sections), value is None
        shown = "?" if is_unknown else _written(value)
        line = f"{'  ' * len(sections)}{'# ' * is_unknown}{_written(key)}: {shown}"
        why = " ".join(re.sub(r"[^\w\s!-~]", "?", why).split())  # a header may hold anything
        self._lines.append(f"{line:44}  # {REVIEW}: {why}" if why else line)
        if why and listed:
            self.guesses.append(Guess(".".join(path), shown, why))


def _written(value: Any) -> str:
    """As YAML on one line."""
    is_plain = not isinstance(value, str) or value.isprintable()
    style: dict[str, Any] = {"default_flow_style": True, "default_style": None if is_plain else '"'}
    return yaml.safe_dump([value], **style, sort_keys=False, allow_unicode=True, width=np.inf).strip()[1:-1]


def draft_from(extract: str, folder: Path, saved_as: Overrides = ()) -> Draft:
    """For a run file in this folder."""
    announce("read")
    given = dict(document.changes(saved_as))
    saved, source = (
        checked(BookSavedAs, given, "--set"),
        Source(absolute(extract), without_credentials(extract)),
    )
    table = read_table(source, is_known, saved)
    if not len(table.rows):
        raise InputError(f"{source.name} has no rows; expected one for each policy")
    if len(table.rows) > MOST_ROWS:
        source.warn(f"the guesses are from {MOST_ROWS:,} of its rows; `gmxb check` will find any rarer codes")
        table = table.only(
            np.isin(table.rows, table.rows[np.linspace(0, len(table.rows) - 1, MOST_ROWS, dtype=int)])
        )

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
    status = found.pop("status", None)
    draft.put(("valuation_date",), *_valuation_date(found.pop("valuation_date", None), file_name(extract)))
    _dates(draft, found, saved)
    _percentages(draft, found, saved)
    _include(draft, status)
    _columns(draft, found, [each for each in fields if not (status and each is status.field)])
    _products(draft, found, _codes(draft, found))
    _assumptions(draft, found)
    return draft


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


def _dates(draft: Draft, found: dict[str, Match], saved: BookSavedAs) -> None:
    dated = [found[column].field for column in DATES if column in found]
    if not saved.date_order and (doubtful := [each for each in dated if not each.settles_order(dated)]):
        example = doubtful[0].codes.index[0]
        order = "day_first" if "." in example else "month_first"
        draft.put(("date_order",), order, f"dates such as {example} could be day_first or month_first")
    if "birth_date" in found:
        draft.put(("age_basis",), "last_birthday", "or nearest_birthday, or next_birthday")


def _valuation_date(column: Match | None, name: str) -> tuple[date, str]:
    if column and (day := column.field.usual_day):
        return day, f"from the column {column.field.header}"
    if written := re.search(r"(?<!\d)(20\d\d)[-_]?(\d\d)[-_]?(\d\d)(?!\d)", name):
        with suppress(ValueError):
            return date(*map(int, written.groups())), "from the file's name"
    return date.today().replace(day=1) - timedelta(1), "the last month's end, as the extract has no date"


def _percentages(draft: Draft, found: dict[str, Match], saved: BookSavedAs) -> None:
    def is_large(column: str, field: Field) -> bool:
        limits, values = NUMBERS.get(column), field.numbers
        if not (limits and limits.usual) or values is None:
            return False
        sizes = np.abs(values[(np.abs(values) > 0) & ~in_percent(field.column)])
        return bool(len(sizes) and np.median(sizes) > limits.usual[1])

    large = [column for column, match in found.items() if is_large(column, match.field)]
    if large and not saved.in_percent:
        draft.put(("in_percent",), large, "their figures are too large for decimals")


def _include(draft: Draft, status: Match | None) -> None:
    if not status:
        draft.put(("include",), None, "no status column was found, so every row is valued")
        return
    header, codes = status.field.header, status.field.codes
    live = [code for code in codes.index if IN_FORCE.fullmatch(simplified(code))]
    others = _tally(codes.drop(live))
    if live:
        draft.put(("include", header), live, f"taken as in force; this leaves out {others or 'no row'}")
    else:
        draft.put(("include", header), None, f"list the codes that are in force, of {others}")


def _tally(codes: pd.Series, most: int = 12) -> str:
    return ", ".join(f"{code:.30} ({rows:,})" for code, rows in codes[:most].items()) + ", ..." * (
        len(codes) > most
    )


def _columns(draft: Draft, found: dict[str, Match], fields: list[Field]) -> None:
    for column, (each, why) in found.items():
        if why:
            usual = sorted(each.codes.index[:2], key=lambda code: code.strip("0.") == "")
            example = f", with cells such as {usual[0]:.24}" if usual else ", though it is all blank"
            draft.put(("columns", column), each.header, why.replace("header", f"header{example}", 1))
    in_funds = any(column.startswith("fund_") for column in found)
    for column, others in _NEEDED.items():
        if not (found.keys() & {column, *others} or (in_funds and column == "account_value")):
            otherwise = "every policy is new" if column == "issue_date" else "no run can start"
            draft.put(("columns", column), None, f"not found; until it is given, {otherwise}")
    read = {match.field.header for match in found.values()}
    if unread := [each.header for each in fields if each.header not in read]:
        draft.put(
            ("columns", "others"),
            None,
            f"not read, and only copied to the results: {', '.join(unread):.2000}",
        )


def _codes(draft: Draft, found: dict[str, Match]) -> dict[str, str]:
    """Gives the product's name for each code. A name must do as one part of a dotted path."""
    names: dict[str, str] = {}
    for code in sorted(found["product"].field.codes.index) if "product" in found else ():
        if not any(folded(code) == folded(other) for other in names):
            name = re.sub(r"[^\w-]+", "_", code)[:60]
            names[code] = f"{name}_{len(names)}" if name in names.values() else name
    for code, name in names.items():
        if name != code:
            draft.put(("values", "product", code), name)
    sexes = (
        code for column in ("sex", "joint_sex") if column in found for code in found[column].field.codes.index
    )
    others = sorted({code for code in sexes if folded(code) not in SEXES})[:12]
    from_zero = "sex" in found and "0" in found["sex"].field.codes  # for which there is no custom
    for code in others:
        if (sex := SEX_CODES.get(folded(code))) and not from_zero:
            draft.put(("values", "sex", code), sex, "as is usual")
        else:
            draft.put(("values", "sex", code), None, "male or female; until then its rows are rejected")
    return names


def _products(draft: Draft, found: dict[str, Match], names: dict[str, str]) -> None:
    for code, name in (names or {"": "product"}).items():
        rows = (found["product"].field.texts == code).to_numpy() if code else slice(None)
        terms, kind = placeholders.terms_for(code, list(_filled(found, rows)))
        for key, value in terms.items():
            draft.put(("products", name, key), value, "made up", listed=False)
        draft.guesses.append(Guess(f"products.{name}", kind, "made-up terms; give the real ones"))


def _filled(found: dict[str, Match], rows: np.ndarray | slice) -> Iterator[str]:
    """The columns of numbers that most of these rows have."""
    for column in found.keys() & NUMBERS:
        values = found[column].field.numbers
        if values is not None and (values[rows] > 0).mean() > 0.5:
            yield column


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
