"""The section on the hedge."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pipeline.report import charts
from pipeline.report.content import Finding, Section
from pipeline.report.exhibits import ERROR, Exhibit, tabulate
from pipeline.report.wording import amount, counted, percent
from pipeline.results.contents import Results
from pipeline.results.hedge_tables import MISFITS, misfits

TITLE = "Hedge"
_PERCENTILES = (5, 25, 50, 75, 95)
_ENOUGH_FOR_A_FAN = 10  # scenarios
_HEADINGS = {
    "deviation": "Standard deviation",
    "worst_5": "Mean of the worst 5%",
    "gains": "In today's money",
}


def hedge(results: Results) -> Section | None:
    if "hedge_checks" not in results.tables:
        return None
    checks, parts = results.tables["hedge_checks"], list[charts.Chart | Exhibit | None]()
    reading = "The tail reserve takes credit for a hedge."
    if "hedge" in results.tables:
        table = results.tables["hedge"]
        reading, parts = hedge_reading(results), [*_charts(table), *_gains(results)]
    if len(checks):
        headings = {"misfit": "Misfit", "misfit_error": f"{ERROR} of the revaluation"}
        parts += [
            tabulate("Misfit against full revaluation", misfits(checks).reset_index(), headings=headings),
            tabulate(
                "Each check",
                checks.drop(columns="in_force").astype({"scenario": str}),
                source="hedge_checks.parquet",
                folded=True,
            ),
        ]
    return Section(
        TITLE,
        reading,
        parts,
        "A gain is the fall in the reserve, plus attributed fees less claims; hedged, it has the instruments' gains "
        "less costs too. A misfit is a root mean square: "
        "the reserve's as a share of what is in force, and a Greek's of itself.",
    )


def _gains(results: Results) -> Iterator[Exhibit]:
    summary = results.tables["hedge_summary"].rename(
        columns={"mean": "average", "mean_error": "average_error"}
    )
    names = ["gains", "average", "deviation", "variance_removed"]
    if results.tables["hedge"]["scenario"].nunique() > 1:
        names[2:3] = ["average_error", "deviation", "percentile_5", "percentile_95", "worst_5"]
    for over, title in {"whole": "Gains over the whole of a scenario", "month": "Gains in a month"}.items():
        yield tabulate(
            title, summary[summary["over"] == over], names, headings=_HEADINGS, folded=over == "month"
        )


def hedge_reading(results: Results) -> str:
    table, summary = results.tables["hedge"], results.tables["hedge_summary"].set_index(["over", "gains"])
    count, years = table["scenario"].nunique(), f"{table['month'].max() / 12:.3g}"
    unhedged, hedged, costs = (summary.loc["whole", name] for name in ("unhedged", "hedged", "costs"))
    if count == 1:
        reading = f"Over {years} years the book's gains come to {amount(unhedged['mean'])} unhedged, "
        reading += f"and {amount(hedged['mean'])} hedged."
    else:
        reading = (
            f"Over {years} years and {counted(count, 'scenario')}, the hedge takes the standard deviation of gains "
            f"from {amount(unhedged['deviation'])} to {amount(hedged['deviation'])}."
        )
    if pd.notna(removed := summary.loc["month" if count == 1 else "whole", "hedged"]["variance_removed"]):
        effect = f"removes {percent(removed)} of" if removed >= 0 else f"adds {percent(-removed)} to"
        reading += f" It {effect} the variance{' of single months' * (count == 1)}."
    if costs["mean"]:
        reading += f" Trading costs {amount(costs['mean'])}{' on average' * (count > 1)}."
    return reading


def _charts(table: pd.DataFrame) -> Iterator[charts.Chart]:
    wide = table.assign(years=(table["month"] / 12).round(3)).pivot(index="years", columns="scenario")
    series = {
        "Gains so far, unhedged": wide["unhedged"].cumsum(),
        "Gains so far, hedged": wide["hedged"].cumsum(),
    }
    if wide["reserve"].shape[1] < _ENOUGH_FOR_A_FAN:
        means = pd.DataFrame({name: each.mean(axis=1) for name, each in series.items()})
        title = "Gains so far" + ", on average" * (wide["reserve"].shape[1] > 1)
        yield charts.lines(title, "Years", "In today's money", means)
        return
    for title, each in (series | {"The reserve": wide["reserve"]}).items():
        fan = pd.DataFrame(np.percentile(each, _PERCENTILES, axis=1).T, each.index, _PERCENTILES)
        yield charts.fan(title, "Years", charts.Axis.of("Amount", fan), fan)


def findings(results: Results) -> Iterator[Finding]:
    if len(checks := results.tables.get("hedge_checks", ())):
        misses = [each for each in results.manifest["warnings"] if MISFITS in each]
        yield from (Finding(False, f"Warning: {each}.", TITLE) for each in misses)
        if not misses:
            count = counted(len(checks) // checks["figure"].nunique(), "check")
            yield Finding(True, f"The hedge's figures agree with full revaluation at {count}.")
