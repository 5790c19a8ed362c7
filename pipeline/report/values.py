"""The sections on what the book is worth, and where that lies."""

from typing import Any

from pipeline.report import charts
from pipeline.report.content import Section
from pipeline.report.exhibits import Exhibit, tabulate
from pipeline.report.summary_views import totals_by, totals_table, was_measured
from pipeline.report.wording import amount, clipped, listed, moves, percent
from pipeline.results.contents import Results

MOST_GROUPINGS = 12
MOST_EXPOSURES = 20


def by_product(results: Results) -> Section:
    book, products = results.total, totals_by(results, "product")
    reading = f"Guarantees are worth {amount(book['guarantee_value'])}, "
    reading += f"and rider fees {amount(book['fee_value'])}."
    if len(products) > 1:
        for side, sign in {"liability": 1, "asset": -1}.items():
            if (sizes := sign * products["reserve"]).max() > 0:
                reading += f" The largest {side} is {clipped(sizes.idxmax())}, at {amount(sizes.max())}."
    fees = "the fees attributed to them" if _holds_fees_back(results) else "the fees"
    return Section(
        "Value by product",
        reading,
        [
            charts.bars("Reserve by product", "Reserve", products[["reserve"]]),
            _values_table(results, "Values by product", "product"),
        ],
        f"The reserve is the present value of the guarantees less that of {fees}. Below zero it is an asset.",
    )


def _holds_fees_back(results: Results) -> bool:
    return bool((results.policies["attributed_fee_ratio"] < 1).any())


def _values_table(results: Results, title: str, by: str, folded: bool = False) -> Exhibit:
    """Each row adds up: the reserve is the guarantees less the fees, plus any fees not attributed."""
    rows = totals_by(results, by)
    net = rows["guarantee_value"] - rows["fee_value"] - rows["kept_fee_value"].fillna(0)
    added = {"unattributed": rows["reserve"] - net} if _holds_fees_back(results) else {}
    names = ["reserve", "reserve_error", "guarantee_value", "fee_value", "kept_fee_value", *added]
    return totals_table(results, title, [*names, "account_value", "policies"], by, folded, added)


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
            totals_table(results, "Effect of lapses by product", names, added={"effect_of_lapses": effects}),
        ],
        "A holder who lapses gives up the guarantee, and stops paying for it."
        + " The effect includes that of optimal behaviour." * _has_optimal_holders(results.manifest["run"]),
    )


def _has_optimal_holders(run: dict[str, Any]) -> bool:
    behaviours = (run["behaviour"] | (product["behaviour"] or {}) for product in run["products"].values())
    return any(each["strategy"] == "optimal" or each["optimal_share"] for each in behaviours)


def age_and_moneyness(results: Results) -> Section | None:
    cells = results.policies.groupby(["age_band", "moneyness_band"])["reserve"].sum()
    if len(cells) < 2:
        return None
    grid = cells.unstack().loc[
        totals_by(results, "age_band").index, totals_by(results, "moneyness_band").index
    ]
    age, moneyness = cells.idxmax() if cells.max() > 0 else cells.idxmin()
    largest = "The largest liability" if cells.max() > 0 else "No cell is a liability. The largest asset"
    reading = (
        f"{largest}, {amount(abs(cells[age, moneyness]))}, is at age “{age}” and moneyness “{moneyness}”."
    )
    return Section(
        "Age and moneyness",
        reading if cells.any() else "The reserve is zero in every cell.",
        [
            charts.heat_map("Reserve", grid, "Moneyness", "Age"),
            tabulate("Reserve by age and moneyness", grid.reset_index(names="age_band"), folded=True),
        ],
        "Moneyness is the greatest guaranteed base over the account. "
        "Orange is a liability, blue an asset, and a blank cell has no policies.",
    )


def other_totals(results: Results) -> Section | None:
    if len(results.policies) == 1:
        return None
    groupings = [by for by in results.summary["by"].unique() if by not in ("book", "product")]
    engines = totals_by(results, "engine")["policies"]
    shown, others = groupings[:MOST_GROUPINGS], groupings[MOST_GROUPINGS:]
    return Section(
        "Other totals",
        f"Policies by engine: {listed([f'{count:,} {engine}' for engine, count in engines.items()])}.",
        [_values_table(results, f"By {clipped(by).replace('_', ' ')}", by, folded=True) for by in shown],
        "An error is one standard error (Monte Carlo) or a cautious estimate of grid error (PDE), "
        "combined in quadrature; the analytic engine has none."
        + f" Totals by {listed(others)} are in summary.parquet."
        * bool(others),
    )


def exposures(results: Results) -> Section:
    reserves = results.policies["reserve"]
    names = ["policy_id", "reserve", "reserve_error", "product", "count"]
    names += ["attained_age", "account_value", "moneyness", "net_amount_at_risk"]
    top = results.policies[[*names, "engine"]].loc[reserves.nlargest(MOST_EXPOSURES).index]
    first, owed = top.iloc[0], top["reserve"].clip(lower=0)
    reading = f"The highest reserve is {amount(first['reserve'])}, for policy {clipped(first['policy_id'])}."
    if len(reserves) == 1:
        reading = f"The only policy is {clipped(first['policy_id'])}, valued by the {first['engine']} engine."
    elif owed.any() and len(top) < len(reserves):
        share = percent(owed.sum() / reserves.clip(lower=0).sum())
        reading += f" These {len(top)} policies hold {share} of all positive reserves."
    if (top["count"] == 1).all():
        names.remove("count")
    shown = top.assign(account_value=top["account_value"] * top["count"])
    return Section(
        "Largest exposures",
        reading,
        [tabulate("Policies with the highest reserves", shown, names)],
        "The net amount at risk is how far the greatest guaranteed base is above the account today.",
    )
