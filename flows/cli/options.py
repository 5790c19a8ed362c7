"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

RunFilePath = Annotated[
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
Workers = Annotated[
    int | None,
    typer.Option(min=1, max=1024, metavar="N", help="Workers to start here; by default one for each core."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", envvar="GMXB_SCHEDULER", help="Use a standing dask cluster.")
]
Tls = Annotated[
    Path | None, typer.Option(metavar="DIR", envvar="GMXB_TLS", help="The cluster's certificates.")
]
Patience = Annotated[
    float,
    typer.Option(
        min=1,
        metavar="SECONDS",
        envvar="GMXB_PATIENCE",
        help="How long to wait for a scheduler that does not answer or has no workers.",
    ),
]
Verbose = Annotated[bool, typer.Option("--verbose", help="Show Prefect's and dask's logs.")]
