"""Arguments and options that several commands share."""

from typing import Annotated

import typer

RunFile = Annotated[
    str, typer.Argument(metavar="RUN.yaml", help="The run file: a path or a URL.", show_default=False)
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="PATH=VALUE",
        help="Change a key of the run file; repeat for more. The value is YAML; a number indexes a list.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of a table.")]
Output = Annotated[
    str, typer.Option("--output", "-o", metavar="DIR", help="The folder to write to.", show_default=False)
]
Force = Annotated[bool, typer.Option("--force", help="Replace files that this command did not write.")]
PolicyId = Annotated[str | None, typer.Option("--policy", metavar="ID", help="One policy of the book.")]
