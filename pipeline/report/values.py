"""The sections on what the book is worth, and where that lies."""

from typing import Any

from pipeline.report import charts
from pipeline.report.content import Section
from pipeline.report.exhibits import tabulate
from pipeline.report.summary_views import holds_fees_back, totals_by, totals_table, values_table, was_measured
from pipeline.report.wording import amount, clipped, moves, percent
from pipeline.results.contents import Results

BY_PRODUCT = "Value by product"
MOST_EXPOSURES = 20


def by_product(results: Results) -> Section:
    book, products = results.total, totals_by(results, "product")
    reading = f"Guarantees are worth {amount(book['guarantee_value'])}, "
    reading += f"and rider fees {amount(book['fee_value'])}."
    if len(products) > 1:
        for side, sign in {"liability": 1, "asset": -1}.items():
            if (sizes := sign * products["reserve"]).max() > 0:
                reading += f" The largest {side} is {clipped(sizes.idxmax())}, at {amount(sizes.max())}."
    fees = "the fees attributed to them" if holds_fees_back(results) else "the fees"
    return Section(
        BY_PRODUCT,
        reading,
        [
            charts.bars("Reserve by product", "Reserve", products[["reserve"]]),
            values_table(results, "Values by product", "product"),
        ],
        f"The reserve is the present value of the guarantees less that of {fees}. Below zero it is an asset.",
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
    ages, moneynesses = (totals_by(results, by).index for by in ("age_band", "moneyness_band"))
    grid = cells.unstack().loc[ages, moneynesses]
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
            values_table(results, "Values by age", "age_band", folded=True),
            values_table(results, "Values by moneyness", "moneyness_band", folded=True),
        ],
        "Moneyness is the greatest guaranteed base over the account. "
        "Orange is a liability, blue an asset, and a blank cell has no policies.",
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
