"""The sections on what could change the reserve: markets, shocks, and holders who act optimally."""

from functools import partial

import pandas as pd

from pipeline.report import charts
from pipeline.report.content import Section
from pipeline.report.exhibits import tabulate
from pipeline.report.summary_views import totals_table, was_measured
from pipeline.report.wording import amount, clipped, moves, policies
from pipeline.results.contents import Results

GREEKS, STRESSES = "Greeks", "Stresses"
FALL, MORE_VOLATILE, LOWER_RATES = "Accounts down 1%", "Volatility up 1 point", "Rates down 0.1 point"


def small_moves(book: pd.Series) -> pd.Series:
    """What each does to the reserve, to first order."""
    effects = {
        FALL: -book["delta"] / 100,
        MORE_VOLATILE: book["vega"] / 100,
        LOWER_RATES: -book["rho"] / 1000,
    }
    return pd.Series(effects).dropna()


def worst_first(results: Results) -> pd.DataFrame:
    return results.tables["stresses"].sort_values("change", ascending=False, kind="stable")


def greeks(results: Results) -> Section | None:
    if not was_measured(results, "delta"):
        return None
    book, effects = results.total, small_moves(results.total)
    splits = [
        (name.replace("_", ", ", 1), value, book[f"{name}_error"])
        for name, value in book.dropna().items()
        if name.startswith(("delta_", "rho_")) and f"{name}_error" in book
    ]
    split = pd.DataFrame(splits, columns=["greek", "value", "value_error"])
    names = [f"{greek}{part}" for greek in ("delta", "gamma", "vega", "rho") for part in ("", "_error")]
    return Section(
        GREEKS,
        f"To first order, a 1% fall in accounts {moves(effects[FALL])}, "
        f"and a fall of 0.1 point in rates {moves(effects[LOWER_RATES])}.",
        [
            charts.bars(
                "Effect of small moves, to first order", "Change in reserve", effects.to_frame("change")
            ),
            totals_table(results, "Greeks by product", names),
            tabulate("The book's Greeks by index or key rate", split) if splits else None,
        ],
        "Greeks are of the reserve, and in money. A hundredth of delta is the effect of accounts up 1%; "
        "a hundredth of vega or rho is that of volatility or the whole curve up one point.",
    )


def stresses(results: Results) -> Section | None:
    if "stresses" not in results.tables:
        return None
    table = worst_first(results)
    worst = table.iloc[0]
    reading = "No stress raises the reserve."
    if worst["change"] > 0:
        reading = f"The worst stress, {clipped(worst['stress'])}, {moves(worst['change'])}"
        reading += f", to {amount(worst['reserve'])}."
    names = ["stress", "change", "change_error", "reserve", "reserve_error"]
    shown = partial(tabulate, headings={"reserve": "Stressed reserve"})
    parts = [
        charts.bars("Change under each stress", "Change in reserve", table.set_index("stress")[["change"]]),
        shown("Stresses", table, names, source="stresses.parquet"),
    ]
    if (by_product := results.tables.get("stresses_by_product")) is not None:  # format 1 has none
        names, source = ["stress", "product", *names[1:]], "stresses_by_product.parquet"
        parts.append(shown("Stresses by product", by_product, names, source=source, folded=len(table) > 1))
    return Section(
        STRESSES,
        reading,
        parts,
        "Each stress is applied alone, so the changes do not add up. They are defined under Assumptions.",
    )


def optimal_behaviour(results: Results) -> Section | None:
    if not was_measured(results, "optimal_cost"):
        return None
    assumed = results.policies["reserve_assumed"].dropna()
    names = ("reserve_assumed", "optimal_cost", "optimal_cost_error", "reserve", "reserve_optimal")
    return Section(
        "Optimal behaviour",
        f"Letting a share of holders act optimally {moves(results.total['optimal_cost'])}. It applies to "
        f"{policies(len(assumed))}, with a reserve of {amount(assumed.sum())} under assumed behaviour.",
        [totals_table(results, "Cost of optimal behaviour by product", names)],
        "The reserve includes this cost. An optimal holder withdraws, surrenders or takes income so as to "
        "make the whole contract worth most, which need not be what makes the reserve largest.",
    )
