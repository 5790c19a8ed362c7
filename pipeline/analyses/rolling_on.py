"""`gmxb roll`: the book as one scenario leaves it, in the user's own layout, and the run file that values it then."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pipeline.api import whole
from pipeline.errors import InputError
from pipeline.inputs import Book, Run, cells, read_book
from pipeline.inputs.book_reader import book_table
from pipeline.inputs.columns import find_headers, fund_columns
from pipeline.inputs.messages import one_of
from pipeline.inputs.series import as_series
from pipeline.planning.aged_books import CHANGING, aged
from pipeline.planning.jobs import check_market
from pipeline.planning.real_worlds import real_world, scenario_ids
from pricers.market.reached import mortality_reached
from pricers.measures.hedging.worlds import World
from pricers.terms.bases import BASES
from pricers.terms.mortality import MeanReverting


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
    real, book = real_world(run, basis, section, months), whole(read_book(run))
    check_market(run.name, real, months)
    names = [str(each) for each in scenario_ids(real)]
    if scenario is not None and scenario not in names:
        expected = one_of(names) if len(names) < 4 else f"one from {names[0]} to {names[-1]}"
        raise InputError(
            f'{run.name}: {section}.scenarios has no scenario "{scenario}" of {months} months; expected {expected}'
        )
    if not len(book.policies):
        raise InputError(f"{run.name}: no policy is in force; expected at least one to roll")
    place = names.index(scenario) if scenario else 0
    world, funds = World.along(real, months, place), list(run.market.funds)
    parts = [
        pd.DataFrame({name: each[:, 0] for name, each in rows.columns(funds).items()}, rows.places).assign(
            policy_id=rows.ids(book.policies).to_numpy(), year=rows.cohort.start_year
        )
        for rows in aged(
            book.policies,
            world,
            lambda variant: real_world(run, run.basis(variant), section).replace(scenarios=real.scenarios),
        )
    ]
    later = pd.concat(parts).query("count > 0").rename_axis("place").sort_values(["place", "year"])
    if later.empty:
        raise InputError(f"{run.name}: every policy has ended within {months} months; expected fewer months")
    if later["policy_id"].duplicated().any():
        taken = later["policy_id"][later["policy_id"].duplicated()].iloc[0]
        raise InputError(
            f'{run.name}: holders who start drawing need the id "{taken}", which a policy has; rename it'
        )

    then = world.reached(basis.replace(engine=basis.engine.replace(rates=run.file.engine.rates)))
    table, mark = _as_saved(run, book, later)
    changes: dict[str, Any] = {
        "market": then.market.model_dump(exclude_none=True),
        "valuation_date": then.valuation_date,
    }
    if isinstance(run.mortality, MeanReverting):
        changes["mortality"] = mortality_reached(run.mortality, months).model_dump()
    changes |= {"decimal_mark": mark if mark == "," else None} | dict.fromkeys(
        ("portfolio", "sheet", "encoding")
    )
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
    file = {key: each for key, each in (run.portable() | changes).items() if each is not None}
    return Rolled(table, file, scenario_ids(real)[place], counts)


def _as_saved(run: Run, book: Book, later: pd.DataFrame) -> tuple[pd.DataFrame, str | None]:
    """The user's own rows with the new figures, and their decimal mark. A column that they lack has our name."""
    table, _ = book_table(run)
    headers, changing = find_headers(table, run.file, run.market), [*CHANGING, *fund_columns(run.market)]
    mark = table.with_mark(
        {header for name in changing for header in headers.of(name)}, run.file.decimal_mark
    ).mark
    rows, products = (
        np.searchsorted(table.rows, book.rows[later.index]),
        book.policies["product"].to_numpy()[later.index],
    )
    saved = {header: each.take(rows) for header, each in table.columns.items()}
    found = pd.DataFrame(
        {
            header: as_series(cells.text(each) if each.type == cells.MIXED else each)
            for header, each in saved.items()
        }
    )
    found[headers.shared["policy_id"]] = later["policy_id"].to_numpy()
    written = set()
    for name in changing:
        if name == "duration_months" and not headers.has(name) and headers.has("issue_date"):
            continue
        values = later[name].to_numpy() * (100 if name in run.file.in_percent else 1)
        for product in np.unique(products[~np.isnan(values)]):
            header = headers.by_product.get(product, {}).get(name) or headers.shared.get(name) or name
            if header == name and not headers.has(name) and name in saved:
                raise InputError(
                    f"{table.name}: the column {name} is passed through, and the later book needs its name"
                )
            if header not in written:
                found[header] = (
                    cells.numbers(saved[header], mark or ".", "allowed")[0] if header in saved else np.nan
                )
                written.add(header)
            keeps = name in BASES and name not in _followed(run, product)
            found[header] = found[header].mask(
                (products == product) & ~np.isnan(values) & (not keeps), values
            )
    return found, mark


def _followed(run: Run, product: str) -> set[str]:
    """Under any segment. A base that no rule follows may share its column with one that is followed."""
    runs = [run, *run.segmented]
    return {base for each in runs if product in each.bases for base in each.bases[product].followed_bases}
