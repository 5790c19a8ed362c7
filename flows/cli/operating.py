"""Commands for whoever keeps an installation running."""

import os
import time
from contextlib import ExitStack, suppress
from typing import Annotated, Any

import typer

from flows.cli.options import Json, Scheduler, Tls, Verbose, Workers
from flows.cli.output import FAILED, print_json, print_table, say, tell
from pipeline.errors import InputError


def _setting(metavar: str, text: str, default: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=default)


ResultsFolder = Annotated[
    str | None,
    typer.Argument(metavar="DIR", envvar="GMXB_RESULTS", help="The results.", show_default="results"),
]
_NO_PASSWORD = "there is no password to put them behind; expected one in PREFECT_API_AUTH_STRING"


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
    """Serve the nightly run, the forms and the reports.

    It starts a Prefect server, unless PREFECT_API_URL names one.
    Alerts, late inputs and the rest are set by GMXB_ variables, which docs/operations.md lists.

    Example: gmxb serve inputs/run.yaml --cron "30 21 * * 1-5" --timezone America/New_York
    """
    from flows.server import api_password, given_password, password_file, standing_server

    given = {"run_file": run_file, "inputs": inputs, "results": results, "cron": cron, "timezone": timezone}
    cluster = {"workers": workers, "scheduler": scheduler, "tls": tls}
    # Each run is a process of its own, which reads the settings from its environment.
    os.environ.update({f"GMXB_{name.upper()}": str(each) for name, each in (given | cluster).items() if each})
    if not verbose:
        os.environ["DASK_LOGGING__DISTRIBUTED"] = "error"

    with suppress(KeyboardInterrupt), standing_server(port, verbose) as server:
        from flows.service.deployments import serve_flows
        from flows.service.report_server import reports_served
        from flows.service.timetable import Timetable
        from flows.site import Site
        from pipeline.storage.folders import Folder
        from pipeline.storage.locks import repeating

        site = Site.current()
        site.check()
        due = f'"{site.cron}" in {site.timezone}' if Timetable.of(site).schedule else "off"
        lines = [f"Nightly: {due}. Results: {Folder(site.results)}"]

        def stop_with_server() -> None:
            """At once, as in a crash: nothing can be recorded, and the next start settles what was under way."""
            if server.process and server.process.poll() is not None:
                say("error: Prefect's server has died; start gmxb serve again")
                os._exit(FAILED)

        with server.in_use() as api, repeating(stop_with_server, 0.5), ExitStack() as reports:
            if password := api_password():
                url = os.environ["GMXB_REPORTS_URL"] = reports.enter_context(
                    reports_served(site, password, port + 1)
                )
                lines.append(f"The nights and their reports are at {url}")
            else:
                lines.append(f"warning: reports are not served: {_NO_PASSWORD}")
            if server.process and not given_password():
                lines.append(f"The password is in {password_file()}")
            lines.append(f"Serving at {api.removesuffix('/api')}; Ctrl-C stops.")
            serve_flows(Site.current(), ready=lambda: say("\n".join(lines)))


def serve_reports(results: ResultsFolder = None) -> None:
    """Serve the reports alone, beside a work pool.

    Example: gmxb serve-reports /srv/results
    """
    from flows.server import api_password
    from flows.service.report_server import reports_served
    from flows.site import Site

    if not (password := api_password()):
        raise InputError(_NO_PASSWORD)
    with suppress(KeyboardInterrupt), reports_served(Site.current(results=results), password, 4201) as url:
        say(f"Serving at {url}, which the worker needs in GMXB_REPORTS_URL; Ctrl-C stops.")
        while True:
            time.sleep(1)


def status(
    results: ResultsFolder = None,
    nights: Annotated[int, typer.Option(min=1, metavar="N", help="How many of the last to show.")] = 10,
    cron: Annotated[str | None, _setting("TEXT", "When nights are due.", "as last served")] = None,
    timezone: Annotated[str | None, _setting("NAME", "Of the cron.", "as last served")] = None,
    as_json: Json = False,
) -> None:
    """Show the last nights, and what is due, late or missing.

    It needs no server.

    Exit codes: 0 all those shown are complete, running or only just due; 1 one is not; 2 bad input.

    Example: gmxb status results --nights 5
    """
    from flows.service.status import status_of
    from flows.site import Site

    found = status_of(Site.current(results=results, cron=cron, timezone=timezone), nights)
    service, table = found.service, found.nights
    if as_json:
        serving = service and {"running": service.is_alive, "seen": service.seen.isoformat()}
        next_due = found.next_due and found.next_due.isoformat()
        print_json({"ok": found.ok, "next_due": next_due, "service": serving, "nights": table})
    else:
        if len(table):
            shown = table[["valuation_date", "state", "valued", "rejected", "reserve", "move"]]
            print_table(shown.rename(columns={"valuation_date": "date"}), cents=True)
        for night in table[table["message"].fillna("") != ""].itertuples():
            tell(f"{night.valuation_date} {night.state}: {night.message.strip()}")
        if found.next_due:
            tell(f"The next night is due at {found.next_due:%Y-%m-%d %H:%M %Z}.")
        else:
            tell("No night is scheduled." if found.timetable else "Give --cron to see what is due.")
        if service and not service.is_alive:
            tell(f"gmxb serve is down. It was last seen at {service.seen:%Y-%m-%d %H:%M} UTC.")
    if not found.ok:
        raise typer.Exit(FAILED)
