"""A run's results in a few lines, the same on the terminal and in Prefect's UI."""

import pandas as pd

from pipeline.folders import Folder
from pipeline.results import Results

_COLUMNS = ["group", "policies", "guarantee_value", "guarantee_value_error", "reserve", "reserve_error"]


def totals(results: Results) -> pd.DataFrame:
    """By product, and then for the book."""
    summary = results.summary
    rows = pd.concat([summary[summary["by"] == "product"], summary.iloc[:1]])
    table = rows[_COLUMNS].rename(columns={"group": "product"})
    if rows["fair_fee"].notna().any():
        table["fair_fee"] = rows["fair_fee"].map("{:.3%}".format, na_action="ignore")
    return table


def notes(results: Results, output: str) -> list[str]:
    manifest, folder = results.manifest, Folder(output)
    counts = manifest["counts"]
    lines = [
        f"Policies: {counts['valued']:,} valued, {counts['rejected']:,} rejected, {counts['failed']:,} failed.",
        f"Batches: {counts['batches']:,} in all, {counts['batches_reused']:,} reused from an earlier attempt.",
    ]
    if previous := manifest.get("previous"):
        move, since = results.total["reserve"] - previous["reserve"], previous["valuation_date"]
        lines.append(f"The reserve moved by {move:+,.2f} since {since or 'the earlier results'}.")
    if counts["failed"]:
        lines.append(
            f"INCOMPLETE: the totals leave out the policies in {folder.address('failed.parquet')}. "
            f"The first reason: {results.tables['failed']['reason'].iloc[0]}"
        )
    return [*lines, f"Report: {folder.address('report.html')}"]
