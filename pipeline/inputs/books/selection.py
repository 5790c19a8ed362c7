"""Which rows of a book `include` leaves out, and which segments each of the others is in."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.errors import InputError
from pipeline.inputs.books.dated import months_before, read_dates
from pipeline.inputs.books.rejections import Rejections
from pipeline.inputs.keys.columns import DATES, SEXES, Headers
from pipeline.inputs.keys.conditions import Between, Condition, Tested
from pipeline.inputs.reading.messages import suggestion
from pipeline.inputs.runs.run import Run, Variant
from pipeline.inputs.tabular import cells
from pipeline.inputs.tabular.tables import Table, quoted
from pricers.terms.spec import Flags, Floats, Ints


class Selector:
    """Columns go by our names or by the book's. Those in `known` are taken from there, and not from the table."""

    def __init__(
        self, run: Run, table: Table, headers: Headers, known: Mapping[str, np.ndarray], warnings: list[str]
    ) -> None:
        self.run, self.table, self.headers, self.known = run, table, headers, known
        self.warnings = warnings
        self._tested: dict[str, Tested] = {}

    def meeting(self, key: str, conditions: Mapping[str, Condition]) -> Iterator[tuple[str, Flags, Flags]]:
        """For each column: the rows that meet its condition, and those whose cell cannot be compared."""
        for column, condition in conditions.items():
            tested = self.tested(key, column)
            if not isinstance(condition, Between):
                values = condition if isinstance(condition, tuple) else (condition,)
                self.warnings += self._slips(key, column, values)
                meets = tested.is_one_of([*values, *self._codes_for(column, values)])
                yield column, meets, tested.is_error(values)
            elif column in DATES and not condition.of_dates:
                raise InputError(
                    f"{self.run.name}: {key}.{column} has numbers; expected dates such as 2015-12-31, or issue_year"
                )
            else:
                yield column, *tested.is_between(condition)

    def tested(self, key: str, column: str) -> Tested:
        if column not in self._tested:
            header = self.headers.named(column, self.table)
            if column in self.known and (header is None or column in self.headers.shared):
                found = pa.chunked_array([pa.array(self.known[column], from_pandas=True)])
            elif any(column in own for own in self.headers.by_product.values()):
                raise InputError(
                    f"{self.run.name}: {key}.{column} has several headers; expected the book's own name for one"
                )
            elif header:
                found = self.table.columns[header]
            else:
                hint = suggestion(column, [*self.table.columns, *self.known])
                hint = "give valuation_date" if column == "issue_year" and self.known else hint
                raise InputError(f'{self.table.name} has no column "{column}", which {key} names; {hint}')
            ours = self.headers.ours(header)
            # Our own date columns are warned of where they are read.
            told = [] if ours in DATES else self.warnings
            dates = partial(read_dates, self.run.file, self.table.name, header or column, ours, told)
            self._tested[column] = Tested(found, self.table.mark or ".", dates)
        return self._tested[column]

    def _slips(self, key: str, column: str, values: tuple[object, ...]) -> Iterator[str]:
        """A list may name what today's book lacks, so only what looks like a mistake is told of."""
        if meanings := self._meanings(column):
            names = {cells.folded(name) for name in (*meanings, *meanings.values())}
            for value in values:
                if value is not None and cells.folded(str(value)) not in names:
                    hint = suggestion(str(value), sorted(set(meanings.values())))
                    yield f'{key}.{column} has "{value}"; {hint}'
            return
        for value, close in self.tested(key, column).near_misses(values):
            yield f'no row has the "{value}" of {key}.{column}, but some have "{close}"'
        for value, close in self.tested(key, column).respellings(values):
            yield f'some rows have "{close}", which is not the "{value}" of {key}.{column}; mend them, or list it too'

    def _codes_for(self, column: str, values: tuple[object, ...]) -> list[str]:
        """Every code that means what one of the values does."""
        meanings, given = self._meanings(column), {cells.folded(str(value)) for value in values}
        wanted = {meaning for code, meaning in meanings.items() if cells.folded(code) in given}
        return [code for code, meaning in meanings.items() if meaning in wanted]

    def _meanings(self, column: str) -> Mapping[str, str]:
        codes, ours = self.run.file.values, self.headers.ours(self.headers.named(column, self.table))
        if ours == "product":
            return {name: name for name in self.run.bases} | codes.product
        return SEXES | dict(codes.sex) if ours in ("sex", "joint_sex") else {}


def exclusions(run: Run, table: Table, headers: Headers, warnings: list[str]) -> tuple[Flags, pd.DataFrame]:
    """Which rows are left out, and why. One that cannot be told is kept, for `reject_undecided`."""
    selector, parts = Selector(run, table, headers, {}, warnings), []
    sound, out = ~np.isin(table.rows, list(table.ragged)), np.zeros(len(table.rows), dtype=bool)
    for column, meets, unreadable in selector.meeting("include", run.file.include or {}):
        places = np.flatnonzero(sound & ~out & ~meets & ~unreadable)
        found, which = cells.distinct(selector.tested("include", column).column.take(places))
        reasons = np.array([f"{column} is {quoted(cell)}" for cell in found], dtype=object)
        parts.append(pd.DataFrame({"column": column, "reason": reasons[which]}, index=places))
        out[places] = True
    why = pd.concat(parts).sort_index() if parts else pd.DataFrame(columns=["column", "reason"])
    return out, why.astype("str").reset_index(drop=True)


def reject_undecided(run: Run, headers: Headers, rejections: Rejections) -> None:
    selector = Selector(run, rejections.table, headers, {}, [])
    unclear = {
        column: each
        for column, each in (run.file.include or {}).items()
        if isinstance(each, Between) or cells.errors(selector.tested("include", column).column).any()
    }
    _matches(selector, "include", unclear, rejections, rejections.sound)


def _matches(
    selector: Selector, key: str, conditions: Mapping[str, Condition], rejections: Rejections, among: Flags
) -> Flags:
    """A cell that cannot be compared rejects its row, unless the other conditions settle that it is no match."""
    found = list(selector.meeting(key, conditions))
    possible = among.copy()
    for _, meets, unreadable in found:
        possible &= meets | unreadable
    for column, _, unreadable in found:
        kind = "a date" if getattr(conditions[column], "of_dates", False) else "a number"
        kind = kind if isinstance(conditions[column], Between) else "a value"
        header = selector.headers.named(column, selector.table)
        rejections.add_cells(possible & unreadable, column, header, f"{kind}, for {key}")
    return possible


def variants_of(
    run: Run,
    headers: Headers,
    products: Ints,
    known: dict[str, np.ndarray],
    rejections: Rejections,
    warnings: list[str],
) -> tuple[list[Variant], Ints]:
    """The variants that occur, and each row's place among them. `known` has the checked numbers and dates."""
    variants, which = [Variant(name) for name in run.bases], np.maximum(products, 0)
    if "attained_age" in run.file.deciding_columns:
        known = known | {"attained_age": known["issue_age"] + known["duration_months"] // 12}
    if "issue_year" in run.file.deciding_columns and run.file.valuation_date:
        known = known | {"issue_year": _issue_years(run, known)}
    selector = Selector(run, rejections.table, headers, known, warnings)
    for place, segment in enumerate(run.file.segments):
        touched = np.array([bool(segment.changes_to(name)) for name in run.bases])[products]
        rows = _matches(selector, f"segments.{place}.where", segment.where, rejections, touched)
        old, new = np.unique(which[rows], return_inverse=True)
        which[rows] = len(variants) + new
        variants += [
            Variant(variants[each].product, ", ".join(map(str, [*variants[each].places, place])))
            for each in old
        ]
    used, which = np.unique(np.where(rejections.sound, which, 0), return_inverse=True)
    return [variants[each] for each in used] or variants[:1], which


def _issue_years(run: Run, known: dict[str, np.ndarray]) -> Floats:
    today = np.array([run.file.valuation_date], dtype="datetime64[D]")
    issued = months_before(today, known["duration_months"])
    if (given := known.get("issue_date")) is not None:
        issued = np.where(np.isnat(given), issued, given)
    return issued.astype("datetime64[Y]").astype(np.int64) + 1970
