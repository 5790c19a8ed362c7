"""Commands for whoever keeps an installation running."""

import os
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from flows.cli.output import say
from flows.cli.running import Scheduler, Tls, Verbose, Workers
from pipeline.errors import InputWarning


def _setting(metavar: str, text: str, default: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=default)


def serve(
    run_file: Annotated[
        str | None,
        typer.Argument(metavar="RUN.yaml", help="The nightly run file.", show_default="the demo"),
    ] = None,
    inputs: Annotated[str | None, _setting("DIR", "All that runs may read.", "the run file's folder")] = None,
    results: Annotated[str | None, _setting("DIR", "Where runs write.", "results")] = None,
    cron: Annotated[
        str | None, _setting("TEXT", "When the nightly run is due, or off.", "0 22 * * 1-5")
    ] = None,
    timezone: Annotated[str | None, _setting("NAME", "Of the cron and the valuation date.", "UTC")] = None,
    port: Annotated[int, typer.Option(min=1, max=65535, help="Of the server, if one is started.")] = 4200,
    workers: Workers = None,
    scheduler: Scheduler = None,
    tls: Tls = None,
    verbose: Verbose = False,
) -> None:
    """Serve the nightly run and the forms, on a Prefect server of its own unless PREFECT_API_URL names one.

    Alerts, late inputs and the rest are set by GMXB_ variables, which docs/operations.md lists.

    Example: gmxb serve inputs/run.yaml --cron "30 21 * * 1-5" --timezone America/New_York
    """
    import asyncio

    from flows.server import given_password, password_file, standing_server

    given = {"run_file": run_file, "inputs": inputs, "results": results, "cron": cron, "timezone": timezone}
    cluster = {"workers": workers, "scheduler": scheduler, "tls": tls}
    # Each run is a process of its own, which reads the settings from its environment.
    os.environ.update({f"GMXB_{name.upper()}": str(each) for name, each in (given | cluster).items() if each})
    if not verbose:
        os.environ["DASK_LOGGING__DISTRIBUTED"] = "error"

    with suppress(KeyboardInterrupt), standing_server(port, verbose) as server:
        from flows.deployments import runner_for, schedule_of
        from flows.site import Site
        from pipeline.storage.folders import Folder

        site = Site.current()
        site.check()
        due = f'"{site.cron}" in {site.timezone}' if schedule_of(site) else "off"

        async def serve_from(api: str) -> None:
            runner = await runner_for(site)
            say(f"Nightly: {due}. Results: {Folder(site.results)}")
            if server.process and not given_password():
                say(f"The password is in {password_file()}")
            say(f"Serving at {api.removesuffix('/api')}; Ctrl-C stops.")
            await runner.start()

        with server.in_use() as api:
            asyncio.run(serve_from(api))


def certificates(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder.")],
    days: Annotated[int, typer.Option(min=1, max=36500, help="How long they are valid.")] = 730,
) -> None:
    """Write TLS certificates for a dask scheduler, its workers and its clients.

    Example: gmxb certificates tls
    """
    from pipeline.cluster.certificates import write_certificates

    write_certificates(folder, days)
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
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        for more in ({}, {"cashflows": True}):
            value_book(run, one_of_each, more)
    say("The engines are compiled.")
