"""Commands that check and price a book in this process."""

from enum import StrEnum
from typing import Annotated

import typer

from flows.cli.options import Json, RunFilePath, Set
from flows.cli.output import (
    print_json,
    print_record,
    print_table,
    print_warnings,
    say,
    stop_if_rejected,
    tell,
)

_BRIEF = ("reserve", "reserve_error", "guarantee_value", "fee_value", "fair_fee", "delta")


class EngineName(StrEnum):
    auto = "auto"
    analytic = "analytic"
    pde = "pde"
    montecarlo = "montecarlo"


def check(run_file: RunFilePath, changes: Set = None, as_json: Json = False) -> None:
    """Check the inputs, and show sums to tie to the source.

    Nothing is priced.

    Example: gmxb check run.yaml --set portfolio=extract.csv
    """
    from flows.digest import tied
    from pipeline.inputs import load_run, read_book, tie_out
    from pipeline.planning.advice import advice
    from pipeline.planning.plan import make_plan

    run = load_run(run_file, changes or ())
    book = read_book(run)
    plan = make_plan(run, book)
    warnings = [*plan.all_warnings, *advice(plan)]
    engines = plan.policies.groupby("product")["engine"].unique().map(lambda names: ", ".join(sorted(names)))
    sums, fates = tie_out(book).join(engines.rename("engine"), on="product"), book.fates
    if as_json:
        counts, accounts = (fates.set_index("fate")[each].to_dict() for each in ("rows", "account_value"))
        counts = {"rows": counts.pop("read"), **counts}
        found = {"counts": counts, "account_values": accounts, "sums": sums, "rejected": book.rejected}
        print_json(found | {"warnings": warnings})
    else:
        tell(*tied(fates), "")
        alike = ["count"] * bool((sums["count"] == sums["rows"]).all())
        print_table(sums.assign(count=sums["count"].convert_dtypes()).drop(columns=alike), cents=True)
    print_warnings(warnings)
    stop_if_rejected(book.rejected)


def price(
    run_file: RunFilePath,
    engine: Annotated[
        EngineName | None,
        typer.Option(metavar="NAME", help="auto, analytic, pde or montecarlo, for every product."),
    ] = None,
    changes: Set = None,
    as_json: Json = False,
) -> None:
    """Value a few policies at once, without Prefect or dask.

    Example: gmxb price run.yaml --engine pde --set market.equity.volatility=0.25
    """
    from flows.digest import results_of, tied
    from pipeline.api import price_plan
    from pipeline.inputs import load_run, read_book
    from pipeline.planning.plan import make_plan

    run = load_run(run_file, changes or ())
    if engine:
        run = run.with_engine(name=engine.value)
    book = read_book(run)
    plan = make_plan(run, book)
    table = price_plan(plan)
    if as_json:
        print_json(table)
    elif len(table) == 1:
        print_record(results_of(table.iloc[0]), title=f"Policy {table['policy_id'].iloc[0]}")
    elif len(table):
        print_table(table[["policy_id", *_BRIEF, "engine", "approximations"]].dropna(axis=1, how="all"))
    if len(book.excluded):
        say("\n".join(tied(book.fates)))
    print_warnings(plan.all_warnings)
    stop_if_rejected(book.rejected)
