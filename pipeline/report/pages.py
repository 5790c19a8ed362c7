"""The one-page charts of the analysis tools."""

from collections.abc import Sequence

import pandas as pd

from pipeline.report import charts, movement
from pipeline.report.content import Document, Section
from pipeline.report.page import page
from pipeline.report.tables import format_of, heading_of, tabulate
from pipeline.report.wording import amount, clipped, counted, percent, policies
from pricers.pde.strategy import ACTIONS

MOST_POINTS = 500
MOST_POLICIES = 12


def attribution_page(table: pd.DataFrame) -> str:
    """A waterfall of the columns step, change, reserve and policies."""
    subtitle = "From one run to the next. A negative reserve is an asset."
    return page(Document("Attribution of the reserve", subtitle, [movement.attribution(table)]))


def sweep_page(table: pd.DataFrame, keys: Sequence[str], measure: str) -> str:
    """A measure along the first key, with a line for each value of the second, if there is one."""
    heading, format = heading_of(measure), format_of(measure)
    table = table.astype({measure: float})
    labelled = table.assign(**{key: table[key].map(_label) for key in keys})
    found = labelled.dropna(subset=measure)

    def at(place: int) -> str:
        row = found.iloc[place]
        value = format.text(row[measure]) if format else amount(row[measure], 4)
        return f"{value} (at {', '.join(clipped(row[key]) for key in keys)})"

    reading, chart = "No point of the grid has a value.", None
    if len(found):
        reading = f"It is lowest, {at(found[measure].argmin())}, and highest, {at(found[measure].argmax())}."
        reading += f" It has no value at {counted(len(table) - len(found), 'point')}." * (
            len(found) < len(table)
        )
        across = (
            table[keys[0]] if pd.api.types.is_any_real_numeric_dtype(table[keys[0]]) else labelled[keys[0]]
        )
        names = labelled[keys[1]] if len(keys) > 1 else pd.Series(heading, table.index)
        grid = table[measure].groupby([across, names], sort=False).first().unstack()
        grid = grid.reindex(index=across.unique(), columns=names.unique())
        grid = grid.sort_index() if pd.api.types.is_any_real_numeric_dtype(across) else grid
        title = f"A line for each value of {keys[1]}" if len(keys) > 1 else f"{heading} by {keys[0]}"
        chart = charts.lines(title, keys[0], heading, grid, format)
    shown = dict.fromkeys([*keys, measure, f"{measure}_error", "guarantee_value", "fee_value", "reserve"])
    points = tabulate(
        "Points of the grid",
        labelled,
        shown,
        headings={key: key for key in keys},
        source="the Parquet file",
        most=MOST_POINTS,
    )
    subtitle = f"The book's total over {' and '.join(keys)}."
    return page(Document("Sweep", subtitle, [Section(heading, reading, [chart, points])]))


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
    coded = choices.assign(action=pd.Index(ACTIONS).get_indexer(choices["action"]))
    grids = coded.pivot(index="account_over_base", columns="year", values=["action", "withdrawal"])
    shares = choices["action"].value_counts(normalize=True)
    axes = ("Years since issue", "Account over base")
    return Section(
        f"Policy {clipped(policy_id)}",
        f"Of the states shown, the best action is {', '.join(f'“{name}” in {percent(share)}' for name, share in shares.items())}.",
        [
            charts.surface("The best action", grids["action"], *axes, kinds=ACTIONS),
            charts.surface("The withdrawal, as a share of the base", grids["withdrawal"], *axes),
        ],
    )
