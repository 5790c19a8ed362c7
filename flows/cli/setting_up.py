"""Commands that prepare and check an installation."""

import warnings
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from flows.cli.options import Force, Json, Set
from flows.cli.output import FAILED, print_json, print_table, say, tell
from pipeline.errors import InputWarning
from pipeline.watching import followed


class Topic(StrEnum):
    core = "core"
    papers = "papers"
    optimal = "optimal"
    withdrawal = "withdrawal"
    contracts = "contracts"
    markets = "markets"


def validate(
    topics: Annotated[
        list[Topic] | None,
        typer.Option("--topic", metavar="NAME", help=f"Only these; repeat for more: {', '.join(Topic)}."),
    ] = None,
    changes: Set = None,
    as_json: Json = False,
) -> None:
    """Reprice the reference figures, and fail on any miss.

    Example: gmxb validate --topic papers
    """
    import pandas as pd

    from pipeline.analyses.validation import check, references

    work = [
        (n, row, engine)
        for n, row in enumerate(references(), 1)
        for engine in row["engines"]
        if not topics or row["topic"] in topics
    ]
    table = pd.DataFrame(
        {"row": n} | verdict._asdict()
        for n, row, engine in followed("reprice", work)
        for verdict in check(row, engine, changes or ())
    )
    misses = int((table["verdict"] != "pass").sum())
    outcome = f"{len(table) - misses} of {len(table)} figures hold; {misses} missed."
    if as_json:
        print_json(table)
    else:
        tell(outcome, "")
        for (source, case), some in table.groupby(["source", "case"], sort=False):
            shown = some.drop(columns=["topic", "changes", "source", "case"]).astype(object)
            print_table(shown, f"{case}: {source}")
    if misses or as_json:
        say(outcome)
    if misses:
        raise typer.Exit(FAILED)


def certificates(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder.")],
    days: Annotated[int, typer.Option(min=1, max=36500, help="How long they are valid.")] = 730,
    force: Force = False,
) -> None:
    """Write TLS certificates for a dask cluster.

    Example: gmxb certificates tls
    """
    from pipeline.cluster.certificates import write_certificates

    write_certificates(folder, days, force)
    say(f"Wrote ca.pem, and scheduler.pem, worker.pem and client.pem with their keys, to {folder}")


def compile_kernels() -> None:
    """Compile the engines now, rather than in the first run.

    Example: gmxb compile-kernels
    """
    from gmxb_data import FOLDER
    from pipeline.api import value_book
    from pipeline.inputs import load_run, read_book

    endowment = {"products.rollup_income.engine": {"name": "montecarlo", "sampling": "endowment"}}
    run = load_run(FOLDER / "examples/demo.yaml", endowment)
    one_of_each = read_book(run).policies.groupby("product").head(1)
    hedge = {"paths": 32, "years": 1, "method": "regression", "training_paths": 512, "checks": 1}
    uses: list[tuple[Any, ...]] = [
        (run, one_of_each),
        (run, one_of_each, {"cashflows": True}),
        (FOLDER / "cases/lifetime_optimal.yaml", None, {"measures": ["value"], "cashflows": True}),
        (FOLDER / "cases/fee_on_base.yaml", None, {"measures": ["value"], "hedge": hedge}),
    ]
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        for each in followed("compile", uses):
            value_book(*each)
    say("The engines are compiled.")
