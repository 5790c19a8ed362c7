"""The `gmxb` command. Commands import what they need when they run, so that `--help` is quick."""

import sys
from collections.abc import Callable
from io import TextIOWrapper
from typing import Annotated

import typer

from flows.cli import (
    books,
    getting_started,
    inspecting,
    markets,
    operating,
    running,
    setting_up,
    stored,
    tools,
)
from flows.cli.output import BAD_INPUT, FAILED, plain_warnings, say
from flows.cli.progress_bar import BAR
from pipeline.errors import InputError, RunError
from pipeline.watching import watcher

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

_COMMANDS: dict[str, tuple[Callable[..., None], ...]] = {
    "Start": (running.demo, getting_started.init, getting_started.sample, getting_started.schema),
    "Value a book": (books.check, books.price, running.run, stored.report),
    "Explain a move": (stored.attribute, stored.close),
    "Look at one policy": (
        inspecting.explain,
        inspecting.illustrate,
        inspecting.strategy,
        inspecting.deferral,
    ),
    "Ask what if": (tools.solve, tools.sweep, markets.roll),
    "See the market": (markets.calibrate, markets.scenarios),
    "Run every night": (operating.serve, operating.status, operating.serve_reports),
    "Set up": (setting_up.validate, setting_up.compile_kernels, setting_up.certificates),
}
for panel, commands in _COMMANDS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"gmxb {version('gmxb')}")
        raise typer.Exit


@app.callback()
def gmxb(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Values, fair fees and reserves for variable annuity guarantees.

    Example: gmxb demo
    """


def main() -> None:
    if isinstance(sys.stdout, TextIOWrapper):  # a pipe on Windows cannot hold every letter
        sys.stdout.reconfigure(errors="backslashreplace")
    watching = watcher.set(BAR)
    try:
        with plain_warnings():
            app()
    except (InputError, RunError, OSError) as failure:
        say(f"error: {failure}")
        sys.exit(BAD_INPUT if isinstance(failure, InputError) else FAILED)
    finally:
        BAR.clear()
        watcher.reset(watching)
