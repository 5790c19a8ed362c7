"""Commands that start, check and price a book in this process."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from flows.cli.options import Force, Json, RunFile, Set
from flows.cli.output import print_json, print_record, print_table, print_warnings, say, stop_if_rejected
from pipeline.errors import InputError


class EngineName(StrEnum):
    auto = "auto"
    analytic = "analytic"
    pde = "pde"
    montecarlo = "montecarlo"


class SampleKind(StrEnum):
    gmxb = "gmxb"
    gan_valdez = "gan_valdez"
    us_in_force = "us_in_force"


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put them.")], force: Force = False
) -> None:
    """Write a commented run file and a small book to edit.

    Example: gmxb init my-book
    """
    import json

    from gmxb_data import FOLDER
    from pipeline.inputs import RunFile

    files = {path.name: path.read_text(encoding="utf-8") for path in sorted((FOLDER / "starter").iterdir())}
    files["run.schema.json"] = json.dumps(RunFile.model_json_schema(), indent=1)
    if not force and (taken := [name for name in files if (folder / name).exists()]):
        raise InputError(f"{folder / taken[0]} is already there; expected a folder without it, or --force")
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    typer.echo(f"Wrote {', '.join(files)} to {folder}. Next: gmxb price {folder / 'run.yaml'}")


def schema() -> None:
    """Print the run file's JSON Schema, for editors.

    Example: gmxb schema > run.schema.json
    """
    from pipeline.inputs import RunFile

    print_json(RunFile.model_json_schema())


def sample(
    count: Annotated[int, typer.Argument(metavar="N", min=1, help="How many policies.")],
    book: Annotated[str, typer.Argument(metavar="BOOK", help="The Parquet or CSV file to write.")],
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives another book.")] = 0,
    layout: Annotated[
        SampleKind, typer.Option(help="For demo.yaml, gan_valdez.yaml or us_in_force.yaml.")
    ] = SampleKind.gmxb,
    force: Force = False,
) -> None:
    """Write a synthetic in-force book for the example products.

    Example: gmxb sample 100000 book.parquet --seed 7
    """
    from pipeline.samples.writing import write_sample

    write_sample(count, book, seed, layout.value, force)
    typer.echo(f"Wrote {count:,} policies to {book}")


def check(run_file: RunFile, changes: Set = None, as_json: Json = False) -> None:
    """Read and check everything without pricing, and show counts and sums to tie back to the source.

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
        print_table(sums)
        typer.echo("\n".join(tied(fates)))
    print_warnings(warnings)
    stop_if_rejected(book.rejected)


def price(
    run_file: RunFile,
    engine: Annotated[
        EngineName | None, typer.Option(help="For every product, whatever the run file says.")
    ] = None,
    changes: Set = None,
    as_json: Json = False,
) -> None:
    """Value a few policies here and now, without Prefect or dask.

    Example: gmxb price run.yaml --engine pde --set market.equity.volatility=0.25
    """
    from flows.digest import tied
    from pipeline.api import price_plan
    from pipeline.inputs import load_run, read_book
    from pipeline.planning.plan import make_plan
    from pipeline.result_columns import DESCRIPTIONS, is_result

    run = load_run(run_file, changes or ())
    if engine:
        run = run.with_engine(name=engine.value)
    book = read_book(run)
    plan = make_plan(run, book)
    table = price_plan(plan)
    if as_json:
        print_json(table)
    elif len(table) == 1:
        row: dict[Any, Any] = table.iloc[0].to_dict()
        names = [
            "engine",
            "approximations",
            *(name for name in row if is_result(name) and name not in DESCRIPTIONS),
        ]
        print_record({name: row[name] for name in names}, title=row["policy_id"])
    elif len(table):
        brief = (
            "reserve",
            "reserve_error",
            "guarantee_value",
            "fee_value",
            "fair_fee",
            "delta",
            "approximations",
        )
        print_table(table[["policy_id", "product", "engine", *brief]].dropna(axis=1, how="all"))
    if len(book.excluded):
        say("\n".join(tied(book.fates)))
    print_warnings(plan.all_warnings)
    stop_if_rejected(book.rejected)
