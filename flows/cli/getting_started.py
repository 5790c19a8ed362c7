"""Commands that write something to start from."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from flows.cli.options import Force, Json
from flows.cli.output import print_json, print_table, print_warnings, tell
from pipeline.errors import InputError


class SampleKind(StrEnum):
    gmxb = "gmxb"
    gan_valdez = "gan_valdez"
    us_in_force = "us_in_force"


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write.")] = Path(),
    extract: Annotated[
        str | None, typer.Option("--from", metavar="FILE", help="Draft the run file from your own extract.")
    ] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="How the extract was saved, such as sheet=June."),
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a run file: an example, or a draft from your extract.

    In a draft, each guess is marked REVIEW, and runs warn until no mark is left.

    Example: gmxb init --from extract.csv
    """
    import json

    import pandas as pd

    from gmxb_data import FOLDER
    from pipeline.drafting.draft import draft_from
    from pipeline.inputs import RunFile

    if changes and not extract:
        raise InputError("--set says how an extract was saved; give the extract with --from")
    draft = draft_from(extract, folder, changes or ()) if extract else None
    starter = {path.name: path.read_text(encoding="utf-8") for path in sorted((FOLDER / "starter").iterdir())}
    files = {"run.yaml": draft.text} if draft else starter
    files["run.schema.json"] = json.dumps(RunFile.model_json_schema(), indent=1)
    if not force and (taken := [name for name in files if (folder / name).exists()]):
        raise InputError(f"{folder / taken[0]} is already there; expected a folder without it, or --force")
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")

    run_file, guesses = folder / "run.yaml", pd.DataFrame(draft.guesses if draft else [])
    if as_json:
        print_json({"run_file": run_file, "guesses": guesses})
    elif draft:
        tell(f"Drafted {run_file}, with {len(guesses):,} guesses marked REVIEW.", "")
        print_table(guesses[guesses["guess"] != "?"][["key", "guess"]])
        tell(*(f"{each.key}: {each.why}." for each in draft.guesses if each.leaves_out), "")
        tell(
            f"The file gives the reason for each. Put it right, and take its mark off. Then: gmxb check {run_file}"
        )
    else:
        tell(f"Wrote {', '.join(files)}. Next: gmxb price {run_file}")
    print_warnings(draft.warnings if draft else ())


def schema() -> None:
    """Print the run file's JSON Schema, for editors.

    Example: gmxb schema > run.schema.json
    """
    from pipeline.inputs import RunFile

    print_json(RunFile.model_json_schema())


def sample(
    count: Annotated[int, typer.Argument(metavar="N", min=1, help="How many policies.")],
    book: Annotated[str, typer.Argument(metavar="BOOK", help="The Parquet or CSV file to write.")],
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives another book.")] = 0,
    layout: Annotated[
        SampleKind, typer.Option(metavar="NAME", help="gmxb, for demo.yaml; or gan_valdez, or us_in_force.")
    ] = SampleKind.gmxb,
    force: Force = False,
) -> None:
    """Write a synthetic book for the example products.

    Example: gmxb sample 100000 book.parquet --seed 7
    """
    from pipeline.samples.writing import write_sample

    write_sample(count, book, seed, layout.value, force)
    tell(f"Wrote {count:,} policies to {book}")
