"""The section on charged against fair fees: which business is underpriced."""

import pandas as pd

from pipeline.report import charts
from pipeline.report.content import Section
from pipeline.report.exhibits import FEE
from pipeline.report.summary_views import totals_by, totals_table, was_measured
from pipeline.report.wording import listed, policies
from pipeline.results.contents import Results
from pricers.measures.fair_fee import TOO_DEAR

ROUNDING = 5e-5  # a smaller shortfall does not show in a fee to two decimals
EXTREME = 0.01  # the share of policies at either end that the spread's outer bars take in


def charged_and_fair(results: Results) -> Section | None:
    if not was_measured(results, "no_fair_fee"):
        return None
    each, products = results.policies, totals_by(results, "product")
    shortfalls = each["fair_fee"] - each["charged_fee"]
    is_underpriced = (shortfalls > ROUNDING) | (each["fair_fee_status"] == TOO_DEAR)
    underpriced = is_underpriced.groupby(each["product"]).sum()
    both = products[["charged_fee", "fair_fee"]].dropna().set_axis(["Charged", "Fair"], axis=1)
    names = ("charged_fee", "fair_fee", "policies", "underpriced", "no_fair_fee")
    return Section(
        "Fees",
        _reading(results.total, products.assign(underpriced=underpriced)),
        [
            charts.bars("Charged and fair rider fees", "Fee a year", both, FEE),
            totals_table(results, "Fees by product", names, added={"underpriced": underpriced}),
            _spread(shortfalls, underpriced.sum()),
        ],
        "The fair fee is the rider fee at which fees from today on would just pay for the guarantee. "
        f"Averages are weighted by account{_left_out(each)}.",
    )


def _reading(book: pd.Series, products: pd.DataFrame) -> str:
    if pd.isna(book["fair_fee"]):
        return "No policy has a fair fee."
    gaps = products["fair_fee"] - products["charged_fee"]
    beyond_any_fee = gaps.isna() & (products["underpriced"] > 0)
    short = gaps[beyond_any_fee | (gaps > ROUNDING)].sort_values(ascending=False, na_position="first").index
    whole = "Where there is a fair fee, the book" if book["no_fair_fee"] else "The book"
    verdict = (
        f"Underpriced on average: {listed(short)}" if len(short) else "No product is underpriced on average"
    )
    charged, fair = FEE.text(book["charged_fee"]), FEE.text(book["fair_fee"])
    return f"{whole} charges {charged} a year against a fair {fair}. {verdict}."


def _left_out(each: pd.DataFrame) -> str:
    statuses = each["fair_fee_status"][each["fair_fee"].isna()].value_counts()
    reasons = [f"{policies(count)} where {status}" for status, count in statuses.items()]
    return f", and leave out {' and '.join(reasons)}" if reasons else ""


def _spread(shortfalls: pd.Series, underpriced: int) -> charts.Chart | None:
    shown = shortfalls.dropna()
    shown = shown.clip(*shown.quantile([EXTREME, 1 - EXTREME], interpolation="nearest"))
    if not shown.max() - shown.min() > ROUNDING:
        return None
    return charts.histogram(
        "Fair less charged fee, policy by policy",
        charts.Axis.of("Fair less charged fee a year", shown, FEE),
        shown,
        "Policies",
        reading=f"Underpriced: {underpriced:,} of {policies(len(shortfalls))}. "
        f"The outer bars take in the most extreme {EXTREME:.0%} at each end.",
        marks={"Fairly priced; underpriced to the right": 0.0},
    )
