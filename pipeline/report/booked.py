"""The sections on reserves that are booked: the tail reserve and the market risk benefit."""

from pipeline.report import charts
from pipeline.report.content import Section
from pipeline.report.exhibits import tabulate
from pipeline.report.summary_views import totals_table, was_measured
from pipeline.report.wording import amount, counted
from pipeline.results.contents import Results
from pipeline.results.fee_ratios import ratio_sources

MOST_MARKS = 6


def tail(results: Results) -> Section | None:
    if "cte" not in results.tables:
        return None
    cte, reserves = results.tables["cte"], results.tables["tail"]["scenario_reserve"]
    cte = cte.assign(
        level=[f"CTE({level:g})" for level in cte["level"]], excess=cte["cte"] - cte["surrender_value"]
    )
    first = cte.iloc[0]
    above = reserves[reserves > first["surrender_value"]]
    reading = f"No scenario needs more than the cash surrender value, {amount(first['surrender_value'], 4)}."
    if len(above):
        reading = (
            f"{first['level']} is {amount(first['cte'], 4)}, which is {amount(first['excess'])} above the "
            f"cash surrender value, over {counted(len(reserves), 'real-world scenario')}."
        )
    chart, hedged = None, results.manifest["run"]["tail"].get("hedged")
    reading += " The hedge's gains count, less its costs." * bool(hedged)
    if above.nunique() > 1:
        chart = charts.histogram(
            "Scenarios that need more than the surrender value",
            charts.Axis.of("Scenario reserve", above),
            above,
            "Scenarios",
            reading=f"{len(above):,} of {len(reserves):,} do; the worst needs {amount(above.max(), 4)}.",
            marks=dict(cte[["level", "cte"]].head(MOST_MARKS).values),
        )
    return Section(
        "Tail reserve",
        reading,
        [
            chart,
            tabulate(
                "Conditional tail expectations",
                cte,
                headings={"excess": "CTE above surrender value"},
                source="cte.parquet",
            ),
        ],
        f"This is not a statutory filing: it has no {'hedges, ' * (not hedged)}tax, reinsurance or asset portfolio. "
        "CTE(70) is the mean of the worst 30% of scenarios. Unlike the reserve, it includes the accounts.",
    )


def market_risk_benefit(results: Results) -> Section | None:
    if not was_measured(results, "market_risk_benefit"):
        return None
    book = results.total
    names = ["liability", "asset", "market_risk_benefit", "market_risk_benefit_error", "own_credit_effect"]
    reading = f"Liabilities of {amount(book['liability'])} and assets of {amount(book['asset'])} "
    reading += f"net to {amount(book['market_risk_benefit'])}"
    reading += (
        f", of which {amount(credit)} is the effect of own credit."
        if (credit := book["own_credit_effect"])
        else "."
    )
    if ratios := results.manifest["fee_ratios"]:
        reading += f" {ratio_sources(ratios)}"
    return Section(
        "Market risk benefit",
        reading,
        [
            totals_table(
                results, "Market risk benefit by product", [*names, "net_amount_at_risk", "attained_age"]
            )
        ],
        "By the attributed-fee method of US GAAP (ASC 944-40), with each fee ratio fixed at issue. "
        "A contract is a liability or an asset by its own sign. Attained age is weighted by account.",
    )
