"""Commands that work from stored results alone."""

from datetime import datetime
from typing import Annotated

import typer

from flows.cli.options import Force, Json
from flows.cli.output import print_json, print_table, say, tell
from pipeline.errors import InputError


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
    """Walk the reserve from one run to the next.

    Example: gmxb attribute results/november results/december --output move
    """
    from pipeline.report import attribution_page, movement
    from pipeline.results import attribution
    from pipeline.results.pairs import Pair
    from pipeline.results.store import read_results

    pair = Pair(output, "attribution", force) if output else None
    table = attribution.attribute(read_results(earlier), read_results(later))
    if as_json:
        print_json(table)
    else:
        tell(movement.attribution(table).reading, "")
        print_table(table, cents=True)
    if pair:
        say(pair.write(table, attribution_page(table)))


def close(
    earlier: Annotated[
        str,
        typer.Argument(
            metavar="EARLIER_RESULTS", help="A folder that `gmxb run` wrote, or a folder of nights."
        ),
    ],
    later: Annotated[
        str | None, typer.Argument(metavar="[LATER_RESULTS]", help="Another; none for nights.")
    ] = None,
    first: Annotated[
        datetime | None,
        typer.Option("--from", formats=["%Y-%m-%d"], help="The opening night; by default the first."),
    ] = None,
    last: Annotated[
        datetime | None,
        typer.Option("--to", formats=["%Y-%m-%d"], help="The closing night; by default the last."),
    ] = None,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="DIR", help="Write the table, a page and a workbook here."),
    ] = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Roll the market risk benefit forward, as it is disclosed.

    Example: gmxb close results/september results/december --output close
    """
    from pipeline.report import close_documents, movement
    from pipeline.results.close import over_nights, roll_forward
    from pipeline.results.history import History
    from pipeline.results.pairs import Pair
    from pipeline.results.store import read_results

    if later and (first or last):
        raise InputError("--from and --to choose among nights; give their one folder, or leave the dates out")
    pair = Pair(output, "roll_forward", force, beside=(".html", ".xlsx")) if output else None
    if later:
        table = roll_forward(read_results(earlier), read_results(later))
    else:
        table = over_nights(History(earlier), first and first.date(), last and last.date())
    if as_json:
        print_json(table)
    else:
        book = table[table["by"] == "book"]
        tell(movement.roll_forward(table).reading, "")
        print_table(book.assign(line=movement.labels(book))[["line", "amount", "amount_error"]], cents=True)
    if pair:
        say(pair.write(table, *close_documents(table)))


def report(
    folder: Annotated[
        str, typer.Argument(metavar="DIR", help="A folder that `gmxb run` wrote, or a folder of nights.")
    ],
    force: Force = False,
) -> None:
    """Rebuild a run's report, or write the page of many nights.

    Example: gmxb report results/december
    """
    from pipeline.report import documents, history_page
    from pipeline.results.history import History
    from pipeline.results.pairs import Pair
    from pipeline.results.store import MANIFEST, amend_results, read_results
    from pipeline.storage.folders import Folder

    if MANIFEST not in Folder(folder).names() and len(nights := History(folder).latest()):
        say(Pair(folder, "nights", force).write(nights, history_page(nights)))
        return
    results = read_results(folder)
    built = documents(results)
    amend_results(results, folder, built, force=force)
    say(f"Wrote {' and '.join(built)} to {folder}")
