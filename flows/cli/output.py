"""Printing: tables for people, JSON for programs, and messages on standard error."""

import json
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import typer

from flows.cli.grids import GridColumn, columns_of, grid, printable, wrapped
from flows.cli.progress_bar import BAR
from flows.figures import plain, with_error
from pipeline.errors import InputWarning

if TYPE_CHECKING:
    import pandas as pd

FAILED, BAD_INPUT, REJECTED_ROWS, INCOMPLETE = 1, 2, 3, 4  # exit codes
MOST_LINES = 20


def _write(text: str, to_errors: bool = False) -> None:
    BAR.clear()
    typer.echo(text, err=to_errors)


def tell(*lines: str) -> None:
    """Prose that is part of the answer."""
    _write(wrapped(printable("\n".join(lines)).replace("\N{MINUS SIGN}", "-")))


def say(message: str) -> None:
    """In a log, a message stays on one line, where it can be searched for."""
    message = printable(message)
    _write(wrapped(message) if sys.stderr.isatty() else message, to_errors=True)


def print_json(value: Any) -> None:
    _write(json.dumps(plain(value), indent=2, default=str))


def print_table(table: "pd.DataFrame", title: str = "", cents: bool = False) -> None:
    """Large amounts are in whole units, unless their cents matter."""
    if title:
        tell(title)
    _write(grid(list(columns_of(table, cents))))


def print_record(record: Mapping[str, Any], title: str = "") -> None:
    """One line for each entry that has a value."""
    names = [name for name in record if not name.endswith("_error") and plain(record[name]) is not None]
    if not names:
        return
    labels = [printable(f"{'  ' * bool(title)}{name}") for name in names]
    values = [printable(with_error(record, name)) for name in names]
    if title:
        tell(title)
    _write(grid([GridColumn("", labels, is_text=True), GridColumn("", values, is_text=True)]))


def print_warnings(messages: Iterable[str]) -> None:
    for message in messages:
        say(f"warning: {message}")


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Prints what the API warns of as the commands do, and once."""
    shown, usual = set[str](), warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *details: Any, **named: Any) -> None:
        if category is not InputWarning:
            usual(message, category, *details, **named)
        elif str(message) not in shown:
            shown.add(str(message))
            print_warnings([str(message)])

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = show
        yield


def stop_if_rejected(rejected: "pd.DataFrame") -> None:
    if len(rejected):
        for message in rejected["message"].head(MOST_LINES):
            say(f"rejected: {message}")
        more = f"; the first {MOST_LINES} are above" if len(rejected) > MOST_LINES else ""
        say(f"Rows rejected: {len(rejected):,}{more}.")
        raise typer.Exit(REJECTED_ROWS)
