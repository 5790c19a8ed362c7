"""The section on the cash flows that are expected."""

import pandas as pd

from pipeline.report import charts
from pipeline.report.content import Section
from pipeline.report.exhibits import heading_of, tabulate
from pipeline.report.summary_views import totals_by
from pipeline.report.wording import amount, listed
from pipeline.results.contents import Results

MOST_YEARS = 130


def cash_flows(results: Results) -> Section | None:
    if "cashflows" not in results.tables:
        return None
    flows, products = results.tables["cashflows"], totals_by(results, "product").index
    claims = [
        name
        for name in flows
        if name.endswith("_claims") and not name.startswith("pv_") and flows[name].any()
    ]
    kinds = [*claims, "rider_fees", "management_fees", "surrender_charges"]
    yearly = flows.drop(columns="product").groupby("year").sum()
    present = flows.groupby("product")[[f"pv_{kind}" for kind in kinds]].sum().set_axis(kinds, axis=1)
    missing = products.difference(present.index)
    lacking = f" There are no cash flows for {listed(missing)}." if len(missing) else ""
    present = present.loc[products.intersection(present.index, sort=False)]
    return Section(
        "Cash flows",
        _claims_against_fees(yearly[claims].sum(axis=1), yearly["rider_fees"]),
        [
            charts.stacked(
                "Expected claims and rider fees",
                "Year from the valuation",
                "Amount",
                yearly[claims].rename(columns=heading_of),
                yearly["rider_fees"].rename("Rider fees"),
            ),
            tabulate(
                "Present values by product",
                present.reset_index(names="product"),
                total=present.sum().to_frame().T.assign(product="Total"),
                source="cashflows.parquet",
            ),
            tabulate(
                "Cash flows by year",
                yearly.reset_index(),
                ["year", "in_force", "account_value", *kinds],
                source="cashflows.parquet",
                most=MOST_YEARS,
                folded=True,
            ),
        ],
        "A claim is the part of a payment above the account; an income counts in full when it starts. Yearly "
        f"amounts are expected over the pricing scenarios: they are for pricing, not forecasts.{lacking}",
    )


def _claims_against_fees(claims: pd.Series, fees: pd.Series) -> str:
    if not claims.any():
        return f"No claims are expected; rider fees come to {amount(fees.sum())} in all."
    above = claims.index[claims > fees]
    crossing = (
        f"first exceed rider fees in year {above[0]}" if len(above) else "never exceed that year's rider fees"
    )
    return f"Claims peak in year {claims.idxmax()}, at {amount(claims.max())}, and {crossing}."
