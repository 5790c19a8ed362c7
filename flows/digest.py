"""A run's results in a few lines, the same on the terminal and in Prefect's UI."""

from typing import Any

import pandas as pd

from flows.figures import with_error
from pipeline.report.hedge import hedge_reading
from pipeline.report.wording import counted
from pipeline.result_columns import DESCRIPTIONS, is_result
from pipeline.results.contents import Results
from pipeline.results.fee_ratios import ratio_sources
from pipeline.storage.folders import Folder

_COLUMNS = ["group", "policies", "reserve", "reserve_error", "guarantee_value", "guarantee_value_error"]


def totals(results: Results) -> pd.DataFrame:
    """By product, and then for the book."""
    summary = results.summary
    rows = pd.concat([summary[summary["by"] == "product"], summary.iloc[:1]])
    shown = [*_COLUMNS, *["fair_fee"] * bool(rows["fair_fee"].notna().any())]
    return rows[shown].rename(columns={"group": "product"})


def lead(results: Results) -> str:
    """The figure that a run is for."""
    book, day = results.total, results.manifest["valuation_date"]
    if not book["policies"]:
        return "No policy was valued."
    side = ", a liability" if book["reserve"] > 0 else ", an asset" * bool(book["reserve"])
    return f"Reserve{f' at {day}' if day else ''}: {with_error(book, 'reserve')}{side}."


def as_data(results: Results, output: str) -> dict[str, Any]:
    """The same for a program, with every figure of the book and of each product."""
    keys = ("valuation_date", "status", "counts", "account_values", "previous", "warnings")
    products = results.summary[results.summary["by"] == "product"].rename(columns={"group": "product"})
    figures = {"total": results.total.drop(["by", "group"]), "products": products.drop(columns="by")}
    report = {"report": Folder(output).address("report.html")}
    return figures | {key: results.manifest.get(key) for key in keys} | report


def results_of(policy: pd.Series) -> dict[str, Any]:
    """What was worked out for it, with the reserve first, and by which engine."""
    measured = (name for name in policy.index if is_result(name) and name not in DESCRIPTIONS)
    return {name: policy[name] for name in ("reserve", *measured, "engine", "approximations")}


def tied(fates: pd.DataFrame) -> list[str]:
    """All that was read, as the sum of what became of it."""
    *parts, read = fates.itertuples()
    rows = ", ".join(f"{each.rows:,} {each.fate}" for each in parts)
    accounts = ", ".join(f"{each.account_value:,.2f} {each.fate}" for each in parts if each.rows)
    money = [f"Accounts of {read.account_value:,.2f}: {accounts}."] * bool(pd.notna(read.account_value))
    return [f"{counted(read.rows, 'row')} read: {rows}.", *money]


def notes(results: Results, output: str) -> list[str]:
    lines, counts = tied(results.fates), results.manifest["counts"]
    if counts["batches_reused"]:
        lines.append(
            "Batches: {batches:,} in all, {batches_reused:,} reused from an earlier attempt.".format_map(
                counts
            )
        )
    if ratios := results.manifest["fee_ratios"]:
        lines.append(ratio_sources(ratios))
    if previous := results.manifest.get("previous"):
        move, since = results.total["reserve"] - previous["reserve"], previous["valuation_date"]
        lines.append(f"The reserve moved by {move:+,.2f} since {since or 'the earlier results'}.")
    if "hedge" in results.tables:
        lines.append(hedge_reading(results))
    if results.manifest["status"] != "complete":
        lines.append(failures(results, output))
    return lines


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
