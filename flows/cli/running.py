"""Commands that value a book under Prefect, on dask."""

import logging
import os
import warnings
from typing import Annotated

import typer

from flows.cli.options import (
    Force,
    Json,
    Output,
    Patience,
    RunFilePath,
    Scheduler,
    Set,
    Tls,
    Verbose,
    Workers,
)
from flows.cli.output import INCOMPLETE, print_json, print_table, print_warnings, stop_if_rejected, tell
from pipeline.locations import joined, without_credentials
from pipeline.watching import announce, watcher


def run(
    run_file: RunFilePath,
    output: Output,
    changes: Set = None,
    previous: Annotated[
        str | None, typer.Option(metavar="DIR", help="Earlier results, to attribute the move from.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    tls: Tls = None,
    patience: Patience = 60,
    verbose: Verbose = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Value a book, and write its results and report.

    The same command resumes a run that was cut short.

    Exit codes: 1 could not finish, 2 bad input, 3 some rows rejected, 4 some policies failed.

    Example: gmxb run run.yaml --output results/december --set engine.paths=1024
    """
    from flows.server import temporary_server
    from pipeline.cluster.processes import importing, prepare_workers

    if verbose:
        watcher.set(lambda *_: None)  # the logs show how it goes
    else:
        silence_logs()
    announce("start")
    with temporary_server(verbose) as server:
        # With the server starting too, a third process that imports would slow the two that are needed first.
        early = server.process is None or (os.cpu_count() or 1) > 2
        if early and not scheduler:
            prepare_workers()

        with importing():
            from pipeline.inputs import load_run

            load_run(run_file, changes or ())  # a mistake in it need not wait for the server

            from flows import digest, progress
            from flows.revalue import revalue
            from pipeline.cluster.connection import Cluster

        if not scheduler:
            prepare_workers()
        cluster = Cluster(scheduler, workers, tls, patience)
        progress.adviser.set(lambda advice: print_warnings([advice]))
        with server.in_use():
            results = revalue(run_file, output, changes or (), previous, cluster, force)

    if as_json:
        print_json(digest.as_data(results, output))
    else:
        tell(digest.lead(results), "")
        print_table(digest.totals(results))
        tell(*digest.notes(results, output), f"Report: {without_credentials(joined(output, 'report.html'))}")
    print_warnings(results.manifest["warnings"])
    if results.manifest["status"] != "complete":
        raise typer.Exit(INCOMPLETE)
    stop_if_rejected(results.rejected)


def demo(
    output: Output = "gmxb-demo",
    workers: Workers = None,
    verbose: Verbose = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Value the example book of 2,000 policies, with a report.

    Example: gmxb demo
    """
    from gmxb_data import FOLDER

    run(
        str(FOLDER / "examples/demo.yaml"),
        output,
        workers=workers,
        verbose=verbose,
        force=force,
        as_json=as_json,
    )


def silence_logs() -> None:
    """On the terminal only: a configured Prefect server still gets the run's log."""
    os.environ["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"
    os.environ["DASK_LOGGING__DISTRIBUTED"] = "critical"
    logging.getLogger().addHandler(logging.NullHandler())
    warnings.filterwarnings("ignore", module="distributed|prefect")
