"""Commands that work from stored results alone."""

from typing import Annotated

import typer

from flows.cli.options import Force, Json
from flows.cli.output import print_json, print_table, say


def attribute(
    earlier: Annotated[
        str, typer.Argument(metavar="EARLIER_RESULTS", help="A folder that `gmxb run` wrote.")
    ],
    later: Annotated[str, typer.Argument(metavar="LATER_RESULTS", help="Another.")],
    output: Annotated[
        str | None, typer.Option("--output", "-o", metavar="DIR", help="Write the table and a chart here.")
    ] = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Walk the reserve from one run to the next, step by step.

    Example: gmxb attribute results/november results/december --output move
    """
    from pipeline.report import attribution_page
    from pipeline.results import attribution
    from pipeline.results.pairs import Pair
    from pipeline.results.store import read_results

    pair = Pair(output, "attribution", force) if output else None
    table = attribution.attribute(read_results(earlier), read_results(later))
    (print_json if as_json else print_table)(table)
    if pair:
        say(pair.write(table, attribution_page(table)))


def report(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="A folder that `gmxb run` wrote.")],
    force: Force = False,
) -> None:
    """Rebuild the report and the workbook from stored results.

    Example: gmxb report results/december
    """
    from pipeline.report import documents
    from pipeline.results.store import amend_results, read_results

    results = read_results(folder)
    built = documents(results)
    amend_results(results, folder, built, force=force)
    say(f"Wrote {' and '.join(built)} to {folder}")
