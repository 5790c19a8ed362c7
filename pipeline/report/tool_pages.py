"""The one-page charts of the analysis tools."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from pipeline.report import audit, charts, movement, quotes_and_fit
from pipeline.report.content import Document, Section
from pipeline.report.exhibits import format_of, heading_of, tabulate
from pipeline.report.html import page
from pipeline.report.wording import NumberFormat, amount, clipped, counted, listed, percent, policies
from pipeline.report.workbook import workbook
from pricers.engines.pde.strategy import ACTIONS

MOST_POINTS = 500
MOST_POLICIES = 12
_FACTORS = {
    "volatility": " at a volatility of {:.0f}%",
    "rate_above_mean": " with the short rate at its mean {:+.1f} points",
}


def attribution_page(table: pd.DataFrame) -> str:
    """A waterfall of the columns step, change, reserve and policies."""
    subtitle = "From one run to the next. A negative reserve is an asset."
    return page(Document("Attribution of the reserve", subtitle, [movement.attribution(table)]))


def close_documents(table: pd.DataFrame) -> tuple[str, bytes]:
    """A page and a workbook."""
    sections = [movement.roll_forward(table)]
    document = Document(
        "Roll-forward of the market risk benefit", "From the earlier run to the later.", sections
    )
    return page(document), workbook(document)


def calibration_page(fits: Mapping[str, Mapping[str, Any]], quotes: pd.DataFrame) -> str:
    sections = [quotes_and_fit.calibration_section(fits, quotes)]
    return page(Document("The market's fit", "Each model beside its quotes.", sections))


def sweep_page(table: pd.DataFrame, keys: Sequence[str], measure: str) -> str:
    """A measure along the first key, with a line for each value of the second, if there is one."""
    table = table.astype({measure: float}).reset_index(drop=True)
    labels = table[list(keys)].map(_label)
    points = tabulate(
        "Points of the grid",
        table.assign(**labels),
        dict.fromkeys([*keys, measure, f"{measure}_error", "guarantee_value", "fee_value", "reserve"]),
        headings={key: key for key in keys},
        source="the Parquet file",
        most=MOST_POINTS,
    )
    chart = _sweep_chart(table, labels, measure) if table[measure].notna().any() else None
    section = Section(heading_of(measure), _sweep_reading(table[measure], labels), [chart, points])
    return page(Document("Sweep", f"The whole book, valued for each {listed(keys)}.", [section]))


def _sweep_reading(values: pd.Series, labels: pd.DataFrame) -> str:
    format, missing = format_of(str(values.name)), values.isna().sum()
    if missing == len(values):
        return "No point of the grid has a value."
    lowest, highest = (
        f"({format.text(values[at]) if format else amount(values[at], 4)}) at {listed(labels.loc[at])}"
        for at in (values.idxmin(), values.idxmax())
    )
    gaps = f" It has no value at {counted(missing, 'point')}." if missing else ""
    return f"It is lowest {lowest}, and highest {highest}.{gaps}"


def _sweep_chart(table: pd.DataFrame, labels: pd.DataFrame, measure: str) -> charts.Chart:
    heading, (first, *second) = heading_of(measure), labels.columns
    numeric = pd.api.types.is_any_real_numeric_dtype(table[first])
    across = table[first] if numeric else labels[first]
    names = labels[second[0]] if second else pd.Series(heading, table.index)
    grid = table[measure].groupby([across, names]).first().unstack()
    grid = grid.reindex(index=grid.index if numeric else across.unique(), columns=names.unique())
    title = f"A line for each {clipped(second[0])}" if second else f"{heading} by {clipped(first)}"
    return charts.lines(title, first, heading, grid, format_of(measure))


def _label(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def strategy_page(table: pd.DataFrame) -> str:
    """For each of the first policies, the best action and withdrawal by year and account over base."""
    ids = table["policy_id"].unique()
    subtitle = "What makes the contract worth most to its holder, on each date before maturity."
    if len(ids) > MOST_POLICIES:
        subtitle += f" Showing {MOST_POLICIES} of {policies(len(ids))}; all are in the Parquet file."
    if not len(ids):
        subtitle += " No policy has such a date left."
    sections = [_strategy(each, table[table["policy_id"] == each]) for each in ids[:MOST_POLICIES]]
    return page(Document("Optimal behaviour", subtitle, sections))


def _strategy(policy_id: str, choices: pd.DataFrame) -> Section:
    axes, readings, parts = ("Years since issue", "Account over base"), [], []
    factor = next((name for name in _FACTORS if name in choices and choices[name].notna().any()), None)
    for level, some in choices.groupby(factor) if factor else [(0.0, choices)]:
        coded = some.assign(action=pd.Index(ACTIONS).get_indexer(some["action"]))
        grids = coded.pivot(index="account_over_base", columns="year", values=["action", "withdrawal"])
        shares = [
            f"“{action}” in {percent(share)}"
            for action, share in some["action"].value_counts(normalize=True).items()
        ]
        where = _FACTORS[factor].format(100 * level) if factor else ""
        readings.append(f"The best action{where} is {listed(shares, len(ACTIONS))} of the states shown.")
        parts += [
            charts.surface(f"The best action{where}", grids["action"], *axes, kinds=ACTIONS),
            charts.surface(f"The withdrawal{where}, as a share of the base", grids["withdrawal"], *axes),
        ]
    return Section(f"Policy {clipped(policy_id)}", " ".join(readings), parts)


def scenarios_page(
    fans: Mapping[str, pd.DataFrame], martingale: pd.DataFrame | None, count: int, real_world: bool
) -> str:
    """From percentiles by year of each index, and of `rate`."""
    kind, sections = "Real-world" if real_world else "Pricing", []
    for name, table in fans.items():
        is_rate, last = name == "rate", table.iloc[-1]
        measure = "The short rate" if is_rate else "What 1 has grown to"
        axis = charts.Axis.of(measure, table, NumberFormat(2, percent=is_rate))
        low, middle, high = (axis.text(last[each]) for each in (5, 50, 95))
        reading = (
            f"After {last.name:.3g} years the median is {middle}, and nine in ten lie from {low} to {high}."
        )
        chart = charts.fan(measure, "Years", axis, table, logarithmic=not is_rate)
        sections.append(Section("Interest" if is_rate else f"Index {clipped(name)}", reading, [chart]))
    tested = [] if martingale is None else [audit.martingale_section(martingale, real_world)]
    return page(
        Document(f"{kind} scenarios", f"{counted(count, 'scenario')}, month by month.", tested + sections)
    )
