"""The sections on what the book is worth, and where that lies."""

import pandas as pd

from pipeline.report import charts
from pipeline.report.content import Section
from pipeline.report.tables import FEE, heading_of, tabulate
from pipeline.report.totals import totals_by, totals_table, was_measured
from pipeline.report.wording import amount, clipped, counted, listed, moves, percent, policies
from pipeline.results import Results
from pricers.fair_fee import TOO_DEAR

FEE_ROUNDING = 5e-5  # a shortfall smaller than this does not show in a fee to two decimals
MOST_GROUPINGS = 12
MOST_EXPOSURES = 20
_VALUES = (
    "policies",
    "account_value",
    "guarantee_value",
    "fee_value",
    "kept_fee_value",
    "reserve",
    "reserve_error",
)


def by_product(results: Results) -> Section:
    book, products = results.total, totals_by(results, "product")
    reading = (
        f"Guarantees are worth {amount(book['guarantee_value'])}, and rider fees {amount(book['fee_value'])}."
    )
    if len(products) > 1:
        for side, sign in {"liability": 1, "asset": -1}.items():
            if (sizes := sign * products["reserve"]).max() > 0:
                reading += f" The largest {side} is {clipped(sizes.idxmax())}, at {amount(sizes.max())}."
    fees = "rider and kept management fees" if was_measured(results, "kept_fee_value") else "rider fees"
    if (results.policies["attributed_fee_ratio"] < 1).any():
        fees = f"the attributed share of {fees}"
    return Section(
        "Value by product",
        reading,
        [
            charts.bars("Reserve by product", "Reserve", products[["reserve"]]),
            totals_table(results, "Values by product", _VALUES),
        ],
        f"The reserve is the present value of guarantees less that of {fees}; a negative reserve is an asset. "
        "Amounts are in the currency of the book.",
    )


def lapses(results: Results) -> Section | None:
    if not was_measured(results, "reserve_no_lapse"):
        return None
    products = totals_by(results, "product")
    effects = products["reserve"] - products["reserve_no_lapse"]
    if not effects.any():
        return None
    reading = f"Allowing for lapses {moves(effects.sum())}, from {amount(results.total['reserve_no_lapse'])}."
    if len(products) > 1:
        reading += f" They matter most for {clipped(effects.abs().idxmax())}."
    both = products[["reserve_no_lapse", "reserve"]].set_axis(["Without lapses", "With lapses"], axis=1)
    names = ("reserve_no_lapse", "reserve_no_lapse_error", "effect_of_lapses", "reserve", "reserve_error")
    return Section(
        "Lapses",
        reading,
        [
            charts.bars("Reserve with and without lapses", "Reserve", both),
            totals_table(results, "Effect of lapses by product", names, effect_of_lapses=effects),
        ],
        "A holder who lapses gives up the guarantee, and stops paying for it. Without lapses every holder "
        "withdraws as assumed, so the effect includes that of any optimal behaviour.",
    )


def fees(results: Results) -> Section | None:
    if not was_measured(results, "no_fair_fee"):
        return None
    each, book, products = results.policies, results.total, totals_by(results, "product")
    shortfalls = each["fair_fee"] - each["charged_fee"]
    short = (shortfalls > FEE_ROUNDING) | (each["fair_fee_status"] == TOO_DEAR)
    both = products[["charged_fee", "fair_fee"]].dropna()
    gaps = both["fair_fee"] - both["charged_fee"]
    underpriced = gaps[gaps > FEE_ROUNDING].sort_values(ascending=False).index

    reading = "No policy has a fair fee."
    if len(both):
        reading = f"The book charges {FEE.text(book['charged_fee'])} a year against a fair {FEE.text(book['fair_fee'])}. "
        reading += (
            f"Underpriced on average: {listed(underpriced)}."
            if len(underpriced)
            else "No product is underpriced on average."
        )
    statuses = each.loc[each["fair_fee"].isna(), "fair_fee_status"].value_counts()
    reasons = "; ".join(f"for {count:,}, {status}" for status, count in statuses.items())
    spread = None
    if shortfalls.nunique() > 1:
        spread = charts.histogram(
            "Fair fee less charged fee, policy by policy (the outer bars take in the extremes)",
            charts.Axis.of("Fair less charged fee a year", [], FEE),
            shortfalls.dropna().clip(*shortfalls.quantile([0.005, 0.995])),
            "Policies",
            reading=f"The charged fee does not pay for the guarantee in {short.sum():,} of {policies(len(each))}.",
            marks={"Charged exactly the fair fee; underpriced to the right": 0.0},
        )
    names = ("charged_fee", "fair_fee", "policies", "underpriced", "no_fair_fee")
    return Section(
        "Fees",
        reading,
        [
            charts.bars(
                "Charged and fair rider fees", "Fee a year", both.set_axis(["Charged", "Fair"], axis=1), FEE
            ),
            totals_table(results, "Fees by product", names, underpriced=short.groupby(each["product"]).sum()),
            spread,
        ],
        "The fair fee is the rider fee at which fees from today on would just pay for the guarantee. "
        "Averages are weighted by account"
        + (f", and leave out {policies(statuses.sum())} with no fair fee: {reasons}." if reasons else "."),
    )


def age_and_moneyness(results: Results) -> Section | None:
    cells = results.policies.groupby(["age_band", "moneyness_band"])["reserve"].sum()
    if len(cells) < 2:
        return None
    grid = cells.unstack().loc[
        totals_by(results, "age_band").index, totals_by(results, "moneyness_band").index
    ]
    age, moneyness = cells.abs().idxmax() if cells.max() <= 0 else cells.idxmax()
    largest = "The largest liability" if cells.max() > 0 else "No cell is a liability. The largest asset"
    table = grid.reset_index(names="age_band")
    return Section(
        "Age and moneyness",
        f"{largest}, {amount(abs(cells[age, moneyness]))}, is at ages {age} and moneyness {moneyness}."
        if cells.any()
        else "The reserve is zero in every cell.",
        [
            charts.heat_map("By age and moneyness", "Reserve", grid, "Moneyness", "Age"),
            tabulate("Reserve by age and moneyness", table, folded=True),
        ],
        "Moneyness is the greatest guaranteed base over the account: above 100% the base is the larger. "
        "Orange is a liability, blue an asset, and a blank cell has no policies.",
    )


def other_totals(results: Results) -> Section:
    groupings = [by for by in results.summary["by"].unique() if by not in ("book", "product")]
    engines = totals_by(results, "engine")["policies"]
    shares = [f"{count:,} by the {engine} engine" for engine, count in engines.items()]
    return Section(
        "Other totals",
        f"Of {policies(engines.sum())}, gmxb valued {listed(shares)}.",
        [
            totals_table(results, f"By {clipped(heading_of(by).lower())}", _VALUES, by, folded=True)
            for by in groupings[:MOST_GROUPINGS]
        ],
        "An error is one standard error (Monte Carlo) or a cautious estimate of grid error (PDE), combined in "
        "quadrature; the analytic engine has none."
        + f" Totals by {counted(len(groupings) - MOST_GROUPINGS, 'more column')} are in summary.parquet."
        * (len(groupings) > MOST_GROUPINGS),
    )


def exposures(results: Results) -> Section:
    reserves = results.policies["reserve"]
    top: pd.DataFrame = results.policies.loc[reserves.nlargest(MOST_EXPOSURES).index]
    first, owed = top.iloc[0], top["reserve"].clip(lower=0)
    reading = f"The highest reserve is {amount(first['reserve'])}, for policy {clipped(first['policy_id'])}."
    if owed.any() and len(top) < len(reserves):
        reading += f" These {len(top)} hold {percent(owed.sum() / reserves.clip(lower=0).sum())} of all positive reserves."
    names = ["policy_id", "product", *["count"] * bool((top["count"] != 1).any()), "attained_age"]
    names += ["account_value", "moneyness", "net_amount_at_risk", "reserve", "reserve_error"]
    shown = top.assign(account_value=top["account_value"] * top["count"])
    return Section(
        "Largest exposures",
        reading,
        [tabulate("Policies with the highest reserves", shown, names)],
        "The net amount at risk is how far the greatest guaranteed base is above the account today.",
    )
