"""Printing: tables for people, JSON for programs, and messages on standard error."""

import json
import math
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import typer

from pipeline.errors import InputWarning

if TYPE_CHECKING:
    import pandas as pd

FAILED, BAD_INPUT, REJECTED_ROWS = 1, 2, 3  # exit codes
MOST_LINES = 20


def say(message: str) -> None:
    typer.echo(message, err=True)


def _plain(value: Any) -> Any:
    """As JSON can hold it, with null for whatever is missing."""
    import pandas as pd

    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.tolist() if hasattr(value, "tolist") else value
    missing = value is pd.NA or value is pd.NaT or (isinstance(value, float) and not math.isfinite(value))
    return None if missing else value


def print_json(value: Any) -> None:
    typer.echo(json.dumps(_plain(value), indent=2, default=str))


def figure(value: Any, error: Any = None, amounts: bool = False) -> str:
    """Cents for amounts, and six digits for what is small."""
    value, error = _plain(value), _plain(error)
    if not isinstance(value, float):
        return "-" if value is None else str(value)
    text = f"{value:z,.2f}" if amounts or abs(value) >= 100 else f"{value:.6g}"
    if not error:
        return text
    return f"{text} ± {error:,.0f}" if error >= 10 else f"{text} ± {error:.2g}"


def print_table(table: "pd.DataFrame", title: str = "") -> None:
    """Columns that end in `_error` join their figures. Cells are plain text, and are never cut short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    shown = [name for name in table if not (name.endswith("_error") and name.removesuffix("_error") in table)]
    grid = Table(
        title=Text(title) if title else None, box=box.SIMPLE_HEAD, title_justify="left", pad_edge=False
    )
    for name in shown:
        grid.add_column(
            Text(name), justify="right" if table[name].dtype.kind in "iuf" else "left", max_width=90
        )
    amounts = table.select_dtypes(float).abs().max() >= 100
    for row in table.to_dict("records"):
        grid.add_row(*(Text(figure(row[n], row.get(f"{n}_error"), amounts.get(n, False))) for n in shown))
    Console(width=1000, file=sys.stdout).print(grid)


def print_record(record: Mapping[str, Any], title: str = "") -> None:
    """One line for each entry that has a value."""
    import pandas as pd

    names = [name for name in record if not name.endswith("_error") and _plain(record[name]) is not None]
    values = [figure(record[name], record.get(f"{name}_error")) for name in names]
    print_table(pd.DataFrame({title: names, " ": values}))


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
