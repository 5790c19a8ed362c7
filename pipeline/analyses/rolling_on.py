"""`gmxb roll`: the book as one scenario leaves it, in the user's own layout, and the run file that values it then."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pipeline.api import whole
from pipeline.errors import InputError
from pipeline.inputs import Book, Run, Variant
from pipeline.inputs.books.book_reader import book_table, checked_book
from pipeline.inputs.keys.columns import find_headers, fund_columns
from pipeline.inputs.reading.messages import one_of
from pipeline.inputs.tabular import cells
from pipeline.inputs.tabular.series import as_series
from pipeline.inputs.tabular.tables import Table
from pipeline.planning.aged_books import CHANGING, aged, aged_columns, aged_ids
from pipeline.planning.jobs import check_market
from pipeline.planning.real_worlds import real_world, scenario_ids
from pipeline.watching import advance, announce
from pricers.market.reached import mortality_reached
from pricers.measures.hedging.worlds import World
from pricers.terms.bases import BASES
from pricers.terms.basis import Basis
from pricers.terms.mortality import MeanReverting
from pricers.terms.spec import Floats


class Rolled(NamedTuple):
    book: pd.DataFrame
    run_file: dict[str, Any]  # with no portfolio
    scenario: int | str
    counts: dict[str, float]


def roll(run: Run, months: int, scenario: str | None = None) -> Rolled:
    """Along that scenario of `hedge`, or else of `tail`; by default the first."""
    section = next(iter(run.file.projections), "hedge")
    if run.file.market.scenarios:
        raise InputError(f"{run.name}: market.scenarios is of today alone; to roll, price on a model")
    basis = next(iter(run.bases.values()))
    real, (saved, source) = real_world(run, basis, section, months), book_table(run)
    book = whole(checked_book(run, saved, source))
    announce("roll")
    check_market(run.name, real, months)
    place = _place_of(scenario, real, f"{run.name}: {section}.scenarios", months)
    if not len(book.policies):
        raise InputError(f"{run.name}: no policy is in force; expected at least one to roll")
    world = World.along(real, months, place)
    later = _later_rows(run, book, world, section)
    table, mark = _as_saved(run, saved, book, later)

    then = world.reached(basis.replace(engine=basis.engine.replace(rates=run.file.engine.rates)))
    file = run.portable() | dict.fromkeys(("portfolio", "sheet", "encoding"))
    file["market"] = then.market.model_dump(exclude_none=True)
    file["valuation_date"] = then.valuation_date
    if isinstance(run.mortality, MeanReverting):
        file["mortality"] = mortality_reached(run.mortality, months).model_dump()
    file["decimal_mark"] = mark if mark == "," else None
    file = {key: each for key, each in file.items() if each is not None}
    counts = {
        "rows_before": len(book.policies),
        "rows_excluded": len(book.excluded),
        "rows_ended": len(book.policies) - later.index.nunique(),
        "rows_after": len(later),
        "count_before": book.policies["count"].sum(),
        "count_after": later["count"].sum(),
        "account_value_before": book.policies.eval("count * account_value").sum(),
        "account_value_after": later.eval("count * account_value").sum(),
    }
    return Rolled(table, file, scenario_ids(real)[place], counts)


def _place_of(scenario: str | None, real: Basis, where: str, months: int) -> int:
    names = [str(each) for each in scenario_ids(real)]
    if scenario is not None and scenario not in names:
        expected = one_of(names) if len(names) < 4 else f"one from {names[0]} to {names[-1]}"
        raise InputError(f'{where} has no scenario "{scenario}" of {months} months; expected {expected}')
    return names.index(scenario) if scenario else 0


def _later_rows(run: Run, book: Book, world: World, section: str) -> pd.DataFrame:
    """Those still in force, with their ids and the columns that change; indexed by place in the earlier book."""

    def basis_of(variant: Variant) -> Basis:
        return real_world(run, run.basis(variant), section).replace(scenarios=world.basis.scenarios)

    parts, done = [], 0
    for some in aged(book.policies, world, basis_of):
        part = pd.DataFrame({name: each[:, 0] for name, each in aged_columns(some).items()}, some.rows)
        parts.append(part.assign(policy_id=aged_ids(some, book.policies).to_numpy(), year=some.start_year))
        done += int((some.start_year == 0).sum())  # each policy has one such row
        advance("roll", done / len(book.policies))
    later = pd.concat(parts).query("count > 0").rename_axis("place").sort_values(["place", "year"])
    if later.empty:
        raise InputError(
            f"{run.name}: every policy has ended within {world.months} months; expected fewer months"
        )
    if taken := later["policy_id"][later["policy_id"].duplicated()].tolist():
        raise InputError(
            f'{run.name}: holders who start drawing need the id "{taken[0]}", which a policy has; rename it'
        )
    return later


def _as_saved(run: Run, table: Table, book: Book, later: pd.DataFrame) -> tuple[pd.DataFrame, str | None]:
    """The user's own rows with the new figures, and their decimal mark. A column that they lack has our name."""
    headers, changing = find_headers(table, run.file, run.market), [*CHANGING, *fund_columns(run.market)]
    theirs = {header for name in changing for header in headers.of(name)}
    mark = table.with_mark(theirs, run.file.decimal_mark).mark
    if headers.has("issue_date") and not headers.has("duration_months"):
        changing.remove("duration_months")

    rows = np.searchsorted(table.rows, book.rows[later.index])
    saved = {header: each.take(rows) for header, each in table.columns.items()}
    found = {
        header: as_series(cells.text(each) if each.type == cells.MIXED else each)
        for header, each in saved.items()
    }
    found[headers.shared["policy_id"]] = later["policy_id"].to_numpy()

    def old_numbers(header: str) -> Floats | float:
        return cells.numbers(saved[header], mark or ".", "allowed")[0] if header in saved else np.nan

    products, numbers = book.policies["product"].to_numpy()[later.index], dict[str, Floats]()
    for name in changing:
        values = later[name].to_numpy() * (100 if name in run.file.in_percent else 1)
        for product in np.unique(products[~np.isnan(values)]):
            header = headers.by_product.get(product, {}).get(name) or headers.shared.get(name) or name
            if header == name and not headers.has(name) and name in saved:
                raise InputError(
                    f"{table.name}: the column {name} is passed through, and the later book needs its name"
                )
            moves = name not in BASES or name in _followed(run, product)
            old = numbers[header] if header in numbers else old_numbers(header)
            numbers[header] = np.where((products == product) & ~np.isnan(values) & moves, values, old)
    return pd.DataFrame(found | numbers), mark


def _followed(run: Run, product: str) -> set[str]:
    """Under any segment. A base that no rule follows may share its column with one that is followed."""
    runs = [run, *run.segmented]
    return {base for each in runs if product in each.bases for base in each.bases[product].followed_bases}
