"""Views of the summary that several sections share."""

from collections.abc import Iterable, Mapping

import pandas as pd

from pipeline.report.exhibits import Exhibit, tabulate
from pipeline.results.contents import Results


def totals_by(results: Results, by: str) -> pd.DataFrame:
    """Indexed by group. Bands keep their order; other groups come by size, so that a cut list loses least."""
    rows = results.summary[results.summary["by"] == by].set_index("group", drop=False).rename_axis(None)
    rows["group"] = rows["group"].replace("", "(none)")
    return rows if by.endswith("_band") else rows.sort_values("account_value", ascending=False, kind="stable")


def totals_table(
    results: Results,
    title: str,
    names: Iterable[str],
    by: str = "product",
    folded: bool = False,
    added: Mapping[str, pd.Series] | None = None,
) -> Exhibit:
    """With the book's row last. An added column has an amount for each group, and their sum for the book."""
    added = added or {}
    book = results.summary.head(1).assign(group="Book", **{name: each.sum() for name, each in added.items()})
    return tabulate(
        title,
        totals_by(results, by).assign(**added),
        ["group", *names],
        headings={"group": by.replace("_", " ").capitalize()},
        total=book,
        folded=folded,
    )


def values_table(results: Results, title: str, by: str, folded: bool = False) -> Exhibit:
    """Each row adds up: the reserve is the guarantees less the fees, plus any fees not attributed."""
    rows = totals_by(results, by)
    net = rows["guarantee_value"] - rows["fee_value"] - rows["kept_fee_value"].fillna(0)
    added = {"unattributed": rows["reserve"] - net} if holds_fees_back(results) else {}
    names = ["reserve", "reserve_error", "guarantee_value", "fee_value", "kept_fee_value", *added]
    return totals_table(results, title, [*names, "account_value", "policies"], by, folded, added)


def holds_fees_back(results: Results) -> bool:
    return bool((results.policies["attributed_fee_ratio"] < 1).any())


def was_measured(results: Results, measure: str) -> bool:
    return bool(pd.notna(results.total.get(measure)))
