"""Commands that ask a question of a run file by revaluing it."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from flows.cli.options import Force, Json, RunFilePath, Set
from flows.cli.output import print_json, print_record, print_table, say, tell
from flows.figures import with_error
from pipeline.errors import InputError


class Target(StrEnum):
    rider = "rider"
    premium = "premium"


def solve(
    run_file: RunFilePath,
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
    """Find the value of a key at which the book breaks even.

    Example: gmxb solve run.yaml --for products.gmib.income.rate --target premium
    """
    from pipeline.analyses import solving
    from pipeline.inputs import load_run

    found = solving.solve(
        load_run(run_file, changes or ()), key, "rider" if target == Target.rider else "premium"
    )
    record = found._asdict()
    record |= record.pop("totals")
    if as_json:
        print_json(record)
    else:
        tell(f"{key} breaks even at {with_error(record, 'solution')}.", "")
        print_record({name: each for name, each in record.items() if name not in ("solution", "key")})


def sweep(
    run_file: RunFilePath,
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
    """Value the book over a grid of one or two keys.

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
        names = dict.fromkeys([*axes, measure, f"{measure}_error", "guarantee_value", "fee_value"])
        print_table(table[list(names)].astype(dict.fromkeys(axes, object)))
    say(pair.write(table, sweep_page(table, list(axes), measure)))
