"""Commands that ask a question of a run file by revaluing it."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from flows.cli.options import Force, Json, RunFile, Set
from flows.cli.output import FAILED, print_json, print_record, print_table, say
from pipeline.errors import InputError


class Target(StrEnum):
    rider = "rider"
    premium = "premium"


class Topic(StrEnum):
    core = "core"
    papers = "papers"
    optimal = "optimal"
    withdrawal = "withdrawal"
    contracts = "contracts"
    markets = "markets"


def solve(
    run_file: RunFile,
    key: Annotated[str, typer.Option("--for", metavar="PATH", help="The numeric key to solve for.")],
    target: Annotated[
        Target,
        typer.Option(
            help="rider: guarantee value equals fee value. premium: contract value equals the account."
        ),
    ] = Target.rider,
    changes: Set = None,
    as_json: Json = False,
) -> None:
    """Find the value of one key at which the policies together break even.

    Example: gmxb solve run.yaml --for products.gmib.income.rate --target premium
    """
    from pipeline.analyses import solving
    from pipeline.inputs import load_run

    found = solving.solve(
        load_run(run_file, changes or ()), key, "rider" if target == Target.rider else "premium"
    )
    record = found._asdict()
    record |= record.pop("totals")
    (print_json if as_json else print_record)(record)


def sweep(
    run_file: RunFile,
    over: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATH=VALUES", help="A key and its values, as a,b,c or first:last:count; once or twice."
        ),
    ] = None,
    grid: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The same from YAML: a list for each key.")
    ] = None,
    measure: Annotated[
        str | None, typer.Option(help="What to chart; the fair fee if it is valued, else the reserve.")
    ] = None,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="DIR", help="The folder to write to.")
    ] = "sweep",
    changes: Set = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Value the book over a grid of one or two keys, to Parquet and a chart.

    Example: gmxb sweep run.yaml --over market.equity.volatility=0.1:0.4:7 --output vol
    """
    from pipeline.analyses import sweeping
    from pipeline.inputs import load_run
    from pipeline.report import sweep_page
    from pipeline.result_columns import MEASURES
    from pipeline.results.pairs import Pair

    run, pair = load_run(run_file, changes or ()), Pair(output, "sweep", force)
    given = [*(sweeping.read_grid(grid).items() if grid else ()), *map(sweeping.axis, over or ())]
    if len(axes := dict(given)) < len(given):
        raise InputError("a sweep names one key twice; expected all its values together, as PATH=a,b,c")
    measure = measure or ("fair_fee" if "fair_fee" in run.file.measures else "reserve")
    if measure not in MEASURES:
        raise InputError(f'--measure is "{measure}"; expected one of {", ".join(MEASURES)}')
    table = sweeping.sweep(run, axes)
    if measure != "fair_fee" and table[measure].isna().all():
        raise InputError(
            f"--measure {measure} is not valued by this run; ask for it, as with --set measures=[greeks]"
        )
    if as_json:
        print_json(table)
    else:
        print_table(
            table[list(dict.fromkeys([*axes, "guarantee_value", "fee_value", measure, f"{measure}_error"]))]
        )
    say(pair.write(table, sweep_page(table, list(axes), measure)))


def validate(
    topics: Annotated[
        list[Topic] | None, typer.Option("--topic", help="Only these; repeat for more.")
    ] = None,
    changes: Set = None,
    as_json: Json = False,
) -> None:
    """Reprice the shipped reference figures, and fail on any miss.

    Example: gmxb validate --topic papers
    """
    import pandas as pd
    from rich.console import Console
    from rich.progress import track

    from pipeline.analyses.validation import check, references

    work = [
        (n, row, engine)
        for n, row in enumerate(references(), 1)
        for engine in row["engines"]
        if not topics or row["topic"] in topics
    ]
    console = Console(stderr=True)
    steps = track(work, "Repricing", console=console, transient=True, disable=not console.is_terminal)
    table = pd.DataFrame(
        {"row": n} | verdict._asdict()
        for n, row, engine in steps
        for verdict in check(row, engine, changes or ())
    )
    if as_json:
        print_json(table)
    else:
        print_table(table.drop(columns=["topic", "changes"]))
    misses = int((table["verdict"] != "pass").sum())
    say(f"{len(table) - misses} of {len(table)} figures hold; {misses} missed.")
    if misses:
        raise typer.Exit(FAILED)
