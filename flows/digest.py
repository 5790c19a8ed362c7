"""A run's results in a few lines, the same on the terminal and in Prefect's UI."""

import pandas as pd

from pipeline.report.hedge import hedge_reading
from pipeline.results.contents import Results
from pipeline.results.fee_ratios import ratio_sources
from pipeline.storage.folders import Folder

_COLUMNS = ["group", "policies", "guarantee_value", "guarantee_value_error", "reserve", "reserve_error"]


def totals(results: Results) -> pd.DataFrame:
    """By product, and then for the book."""
    summary = results.summary
    rows = pd.concat([summary[summary["by"] == "product"], summary.iloc[:1]])
    table = rows[_COLUMNS].rename(columns={"group": "product"})
    if rows["fair_fee"].notna().any():
        table["fair_fee"] = rows["fair_fee"].map("{:.3%}".format, na_action="ignore")
    return table


def tied(fates: pd.DataFrame) -> list[str]:
    """All that was read, as the sum of what became of it."""
    *parts, read = fates.itertuples()
    rows = ", ".join(f"{each.rows:,} {each.fate}" for each in parts)
    accounts = ", ".join(f"{each.account_value:,.2f} {each.fate}" for each in parts if each.rows)
    return [f"{read.rows:,} rows read: {rows}.", f"Accounts of {read.account_value:,.2f}: {accounts}."]


def notes(results: Results, output: str) -> list[str]:
    batches = "Batches: {batches:,} in all, {batches_reused:,} reused from an earlier attempt."
    lines = [*tied(results.fates), batches.format_map(results.manifest["counts"])]
    if ratios := results.manifest["fee_ratios"]:
        lines.append(ratio_sources(ratios))
    if previous := results.manifest.get("previous"):
        move, since = results.total["reserve"] - previous["reserve"], previous["valuation_date"]
        lines.append(f"The reserve moved by {move:+,.2f} since {since or 'the earlier results'}.")
    if "hedge" in results.tables:
        lines.append(hedge_reading(results))
    if results.manifest["status"] != "complete":
        lines.append(failures(results, output))
    return [*lines, f"Report: {Folder(output).address('report.html')}"]


def failures(results: Results, output: str) -> str:
    """Why a run is incomplete."""
    if "failed" not in results.tables:
        first = results.rejected["message"][:1].map(" The first: {}".format).str.cat()
        return f"The run is incomplete: {results.manifest['incomplete']}.{first}"
    first, listed = results.tables["failed"].iloc[0], Folder(output).address("failed.parquet")
    return (
        f"The run is incomplete: its totals leave out the policies in {listed}. "
        f"The first is {first['policy_id']}: {first['reason']}"
    )
