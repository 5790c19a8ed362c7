"""Reading a book from any source, column by column."""

import re
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.errors import InputError
from pipeline.inputs.books.book import Book
from pipeline.inputs.books.checks import check_policies, fill_defaults
from pipeline.inputs.books.dated import DatedColumns
from pipeline.inputs.books.rejections import Rejections
from pipeline.inputs.books.selection import exclusions, reject_undecided, variants_of
from pipeline.inputs.books.suspicions import unread_columns, unusual_rates
from pipeline.inputs.keys.columns import (
    AMOUNT,
    OPTIONAL,
    SEXES,
    Range,
    book_columns,
    find_headers,
    fund_columns,
    number_columns,
)
from pipeline.inputs.reading.files import Source
from pipeline.inputs.reading.messages import one_of
from pipeline.inputs.reading.spool import in_turn, let_go, spooled
from pipeline.inputs.runs.run import Run
from pipeline.inputs.tabular import cells
from pipeline.inputs.tabular.cells import Column
from pipeline.inputs.tabular.series import as_series
from pipeline.inputs.tabular.tables import Table, any_of, from_frame, from_rows, read_table
from pipeline.result_columns import SEGMENTS
from pipeline.watching import announce
from pricers.terms.spec import Flags, Floats, Ints

_SEX_NAMES = ("male", "female")
# An id that has been through a number: with an exponent, or with more digits than a double holds.
_ROUNDED = r"^-?(\d([.,]\d+)?[eE]\+\d+|\d[.,]\d+[eE]\d+|(\d{17,}|9\d{15})[.,]0+)$"
_ORDER = (
    *("issue_age", "duration_months", "sex", "account_value"),
    *("benefit_base", "high_water", "premium_base", "equity_share", "term_years", "rider_fee", "rollup"),
    *("count", "attributed_fee_ratio", "joint_issue_age", "joint_sex", *OPTIONAL),
)


def read_book(run: Run, frame: pd.DataFrame | None = None) -> Book:
    """The run's portfolio, or the frame in its place. Every row ends up in `policies`, `excluded` or `rejected`."""
    book = checked_book(run, *book_table(run, frame))
    let_go()
    return book


def checked_book(run: Run, table: Table, source: Source) -> Book:
    return _BookReader(run, table).read(source)


def book_table(run: Run, frame: pd.DataFrame | None = None) -> tuple[Table, Source]:
    """As it is saved, before any check."""
    announce("read")
    file, portfolio = run.file, run.file.portfolio
    source = Source("", "")
    if frame is not None:
        table = from_frame(frame, file)
    elif isinstance(portfolio, str):
        source = run.source(portfolio)
        table = read_table(source, any_of(*book_columns(run.market), *file.columns.values()), file)
    elif portfolio:
        table = from_rows(portfolio, f"{run.name} portfolio", file)
    else:
        raise InputError(f"{run.name}: portfolio is missing; expected a path, a URL or a list of rows")
    return table, source


class _BookReader:
    """Reads a table column by column, rejecting rows as it goes."""

    def __init__(self, run: Run, table: Table) -> None:
        self.run, self.file = run, run.file
        self.headers = find_headers(table, run.file, run.market)
        self.ranges = {
            column: limits
            for column, limits in number_columns(run.market).items()
            if column not in OPTIONAL
            or self.headers.has(column)
            or (column == "withdrawal_start_year" and self.headers.has("withdrawal_start_date"))
        }
        self._require_columns(table)
        headers = {header: None for column in self.ranges for header in self.headers.of(column)}
        self.table = table.with_mark(headers, run.file.decimal_mark)
        self.warnings: list[str] = []
        self.excluded = self._exclude()
        self.rejections = Rejections(self.table)
        self.size = len(self.table.rows)

    def _exclude(self) -> pd.DataFrame:
        """Takes those rows out of the table, so that nothing in them is checked."""
        out, why = exclusions(self.run, self.table, self.headers, self.warnings)
        left = self.table.only(out)
        self.table = self.table.only(~out) if out.any() else self.table
        ids = as_series(cells.text(left.columns[self.headers.shared["policy_id"]]))
        return pd.DataFrame(
            {"row": left.rows, "policy_id": ids, **why, "account_value": self._accounts(left)}
        )

    def _accounts(self, table: Table) -> Floats:
        """As far as they can be read, times their counts: what the source system would add up for these rows."""
        codes = table.columns[self.headers.shared["product"]]
        products, _ = _coded(codes, list(self.run.bases), self.file.values.product)

        def read(column: str) -> Floats:
            values = np.full(len(table.rows), np.nan)
            for header, rows in self._headers_of(column, products):
                np.copyto(values, table.parsed(header)[0], where=rows)
            return np.where(np.abs(values) <= AMOUNT.high, values, np.nan)

        account = read("account_value")
        if funds := [read(column) for column in fund_columns(self.run.market)]:
            in_funds = np.isnan(account) & ~np.isnan(funds).all(axis=0)
            account = np.where(in_funds, np.nansum(funds, axis=0), account)
        return account * np.nan_to_num(read("count"), nan=1.0)

    def read(self, source: Source) -> Book:
        run, headers, rejections, warnings = self.run, self.headers, self.rejections, self.warnings
        warnings += unread_columns(self.table, headers, run.market, self.file.include)
        reject_undecided(run, headers, rejections)
        ids = self._ids()
        names = list(run.bases)
        products = self._codes("product", names, self.file.values.product, required=True)
        sexes = {
            column: self._codes(column, _SEX_NAMES, SEXES | dict(self.file.values.sex))
            for column in ("sex", "joint_sex")
        }
        numbers = spooled(
            (column, self._numbers(column, limits, products)) for column, limits in self.ranges.items()
        )
        if (years := numbers.get("withdrawal_start_year")) is not None:
            years[years == 0] = np.nan  # as exports write it for a holder who has not started
        dates = DatedColumns(run, headers, rejections, numbers, warnings).apply()
        filled = {column for column, values in in_turn(numbers.items()) if not np.isnan(values).all()}
        filled |= {*dates, *(column for column, codes in sexes.items() if (codes >= 0).any())}
        fill_defaults(run.market, numbers, rejections)
        variants, which = variants_of(run, headers, products, numbers | dates, rejections, warnings)
        check_policies([run.basis(each) for each in variants], which, numbers, sexes, rejections)

        sound = self.rejections.sound
        keep = slice(None) if sound.all() else sound

        def series(column: Column) -> pd.Series:
            return as_series(column if sound.all() else column.filter(pa.array(sound)))

        def named(codes: Ints, choices: Sequence[str]) -> pd.Series:
            places = pa.array(codes[keep], mask=codes[keep] < 0)
            return as_series(pa.array(choices, pa.large_string()).take(places))

        def columns() -> Iterator[tuple[str, pd.Series | Floats]]:
            yield from {"policy_id": series(ids), "product": named(products, names)}.items()
            for column in (*_ORDER, *fund_columns(run.market)):
                if column in sexes:
                    yield column, named(sexes[column], _SEX_NAMES)
                elif column in numbers:
                    kind = np.int64 if column in ("issue_age", "duration_months") else np.float64
                    yield column, numbers.pop(column)[keep].astype(kind, copy=False)
            for name, days in dates.items():
                moments = pa.array(days.astype("datetime64[ms]"), from_pandas=True)
                yield name, series(pa.chunked_array([moments]))
            for name, header in self.headers.extras.items():
                yield name, series(self._extra(header))
            if self.file.segments:
                yield SEGMENTS, named(which, [each.segments for each in variants])

        policies = pd.DataFrame(spooled(columns()), copy=False)
        extras = dict.fromkeys([*dates, *self.headers.extras])
        rejected = rejections.frame(ids, self._accounts(self.table.only(~sound)))
        if len(self.excluded) and not self.size:
            warnings.append(f"include leaves out every row; in the first, {self.excluded['reason'][0]}")
        told = (*source.warnings, *(f"{self.table.name}: {warning}" for warning in warnings))
        rows = self.table.rows[keep]
        return Book(
            policies, rows, self.excluded, rejected, frozenset(filled), tuple(extras), source.hashes, told
        )

    def _require_columns(self, table: Table) -> None:
        needs = [("policy_id",), ("product",), ("issue_age", "birth_date")]
        needs.append(("account_value", *fund_columns(self.run.market)))
        if self.run.mortality.model == "table":
            needs.append(("sex",))
        for choices in needs:
            if not any(map(self.headers.has, choices)):
                raise InputError(
                    f"{table.name} has no column {one_of(choices, most=3)}; add it, or give its header "
                    f"as columns.{choices[0]}. Its columns are {', '.join(table.columns)[:300]}"
                )
        for name, header in self.headers.extras.items():
            kind = table.columns[header].type
            if name in self.file.group_by and pa.types.is_nested(kind) and kind != cells.MIXED:
                raise InputError(
                    f"{table.name}: {header} holds lists or records; expected plain values, for group_by"
                )
        if not len(table.rows):
            raise InputError(f"{table.name} has no rows; expected one for each policy")

    def _ids(self) -> Column:
        header = self.headers.shared["policy_id"]
        column = self.table.columns[header]
        ids = cells.text(column)
        reject = partial(self.rejections.add_cells, column="policy_id", header=header)
        reject(cells.flags(ids.is_null()) | cells.errors(ids), expected="an id")
        inexact = cells.matching(ids, _ROUNDED, "+.,")
        if pa.types.is_floating(column.type):
            values = column.to_numpy()
            inexact = inexact | ~(np.abs(values) < 2.0 ** (np.finfo(values.dtype).nmant + 1))
        expected = "text: as a number it may have lost digits, so export the column again as text"
        reject(inexact, expected=expected)
        places = ids.dictionary_encode(null_encoding="encode").combine_chunks().indices.to_numpy()
        reject(np.bincount(places)[places] > 1, expected="an id that no other row has")
        return ids

    def _codes(
        self, column: str, choices: Sequence[str], aliases: dict[str, str], required: bool = False
    ) -> Ints:
        header = self.headers.shared.get(column)
        if header is None:
            return np.full(self.size, -1)
        codes, blank = _coded(self.table.columns[header], choices, aliases)
        key = "product" if column == "product" else "sex"
        expected = f"{one_of(choices, most=8)}, or a code in values.{key}"
        self.rejections.add_cells((codes < 0) & (required | ~blank), column, header, expected)
        return codes

    def _headers_of(self, column: str, products: Ints) -> Iterator[tuple[str, Flags]]:
        """Each that holds the column, and for which rows. One of no known product has the shared header."""
        shared = self.headers.shared.get(column)
        own = (self.headers.by_product.get(name, {}).get(column, shared) for name in self.run.bases)
        headers = [*own, shared]
        for header in filter(None, dict.fromkeys(headers)):
            yield header, np.array([each == header for each in headers])[products]

    def _numbers(self, column: str, limits: Range, products: Ints) -> Floats:
        result = np.full(self.size, np.nan)
        in_percent = column in self.file.in_percent
        percent: cells.Percent = "implied" if in_percent else "allowed" if limits.is_decimal else "refused"
        expected = limits.expected
        if in_percent:
            expected = f"a percentage from {100 * limits.low:g} to {100 * limits.high:g}"
        for header, rows in self._headers_of(column, products):
            values, unreadable = self.table.parsed(header, percent)
            bad = rows & (unreadable | limits.excludes(values))
            self.rejections.add_cells(bad, column, header, expected)
            np.copyto(result, values, where=rows & ~bad)
            if limits.usual and column not in self.file.plausible:
                read = np.where(rows, values, np.nan)
                self.warnings += unusual_rates(column, limits, read, self.table.rows, in_percent)
        return result

    def _extra(self, header: str) -> Column:
        column = self.table.columns[header]
        if header in self.table.untyped:
            return cells.inferred(column, self.table.mark or ".")
        is_label = self.headers.ours(header) and isinstance(column.type, pa.BaseExtensionType)
        return cells.text(column) if column.type == cells.MIXED or is_label else column


def _coded(column: Column, choices: Sequence[str], aliases: dict[str, str]) -> tuple[Ints, Flags]:
    """Each cell's place among the choices, or -1, and which are blank. Case counts only where codes differ by it."""
    exact = {choice: choice for choice in choices} | aliases
    folded: dict[str, str | None] = {}
    for code, choice in exact.items():
        key = _loosely(code)
        folded[key] = choice if folded.get(key, choice) == choice else None
    found, places = cells.distinct(column)
    meanings = [code and (exact.get(code) or folded.get(_loosely(code))) for code in found]
    codes = np.array([choices.index(meaning) if meaning else -1 for meaning in meanings], dtype=int)[places]
    if column.type == cells.MIXED:  # a 1 that its format shows as 01 is either code
        codes = np.where(codes < 0, _coded(cells.unformatted(column), choices, aliases)[0], codes)
    return codes, np.array(list(map(cells.is_nothing, found)), dtype=bool)[places]


def _loosely(code: str) -> str:
    """Without its letter case and padding, or the decimals that a whole number gains as a float."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", cells.folded(code))
