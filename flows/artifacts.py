"""How a run came out, as Markdown for Prefect's UI."""

import pandas as pd
from prefect.artifacts import create_markdown_artifact
from prefect.client.orchestration import get_client
from prefect.client.schemas.actions import ArtifactUpdate
from prefect.client.schemas.filters import ArtifactFilter

from flows.figures import with_error


def publish(key: str, title: str, table: pd.DataFrame, notes: list[str], link: str | None = None) -> None:
    """A Markdown artifact, with links to the documents under this URL."""
    create_markdown_artifact(_markdown(title, table, notes, link), key, title)


def correct(run: str, title: str, table: pd.DataFrame, notes: list[str], link: str | None) -> None:
    """Rewrites the artifact that an earlier flow run published under this title."""
    with get_client(sync_client=True) as client:
        of_run = ArtifactFilter.model_validate({"flow_run_id": {"any_": [run]}})
        for artifact in client.read_artifacts(artifact_filter=of_run):
            if artifact.description == title:
                client.update_artifact(artifact.id, ArtifactUpdate(data=_markdown(title, table, notes, link)))


def _markdown(title: str, table: pd.DataFrame, notes: list[str], link: str | None) -> str:
    """Columns that end in `_error` join their figures."""
    names = [name for name in table if not name.endswith("_error")]
    rows = [[name.replace("_", " ") for name in names]]
    rows.append(["--:" if table[name].dtype.kind in "iuf" else ":--" for name in names])
    for row in table.to_dict("records"):
        rows.append([_literal(with_error(row, name)) for name in names])
    grid = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    links = [f"Open the [report]({link}/report.html) or the [workbook]({link}/summary.xlsx)."] * bool(link)
    return "\n\n".join([f"### {title}", *links, grid, *map(_literal, notes)])


def _literal(text: str) -> str:
    return "".join(f"\\{mark}" if mark in "\\`*_[]<>|&~#" else mark for mark in text.replace("\n", " "))
