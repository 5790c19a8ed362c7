"""The one description of a table, from which the page and the workbook both draw it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from pipeline.report.wording import NumberFormat, clipped, format_for
from pipeline.results.contents import FATES

MOST_ROWS = 50
LONGEST_NAME, LONGEST_PROSE = 80, 500
_PROSE = ("reason", "value", "warning", "where", "set")  # the other columns of text hold names
ERROR = "±\N{NO-BREAK SPACE}Error"

WHOLE, PLAIN, AGE, PRICE = NumberFormat(), NumberFormat(grouped=False), NumberFormat(1), NumberFormat(5)
FEE, SHARE = NumberFormat(2, percent=True), NumberFormat(1, percent=True)

# A column of numbers that is not here is money.
_FORMATS = {
    **dict.fromkeys(("policies", "no_fair_fee", "underpriced", "rows", "quotes"), WHOLE),
    **dict.fromkeys(FATES, WHOLE),
    **dict.fromkeys(("row", "year", "month", "segment"), PLAIN),
    **dict.fromkeys(("attained_age", "years", "count", "in_force"), AGE),
    **dict.fromkeys(("charged_fee", "fair_fee"), FEE),
    **dict.fromkeys(("moneyness", "exercise_probability", "variance_removed"), SHARE),
    **dict.fromkeys(("mean", "expected", "error"), PRICE),
    **dict.fromkeys(("quoted", "fitted", "misfit"), NumberFormat(3, percent=True)),
    "term": NumberFormat(2),
}
# A column that is not here is headed by its name.
_HEADINGS = {
    "policy_id": "Policy",
    "account_value": "Account",
    "guarantee_value": "Guarantees",
    "fee_value": "Rider fees",
    "kept_fee_value": "Kept management fees",
    "unattributed": "Fees not attributed",
    "reserve_no_lapse": "Reserve without lapses",
    "reserve_assumed": "Reserve if all act as assumed",
    "reserve_optimal": "Reserve if all act optimally",
    "optimal_cost": "Cost of optimal behaviour",
    "underpriced": "Policies underpriced",
    "no_fair_fee": "Policies with no fair fee",
    "own_credit_effect": "Of which own credit",
    "in_force": "Policies in force",
    "cte": "CTE",
    "term": "Years",
    "error": ERROR,
}


class ExhibitColumn(NamedTuple):
    heading: str
    values: list[Any]  # None where there is none
    format: NumberFormat | None  # None for text


@dataclass(frozen=True)
class Exhibit:
    title: str
    columns: list[ExhibitColumn]
    note: str = ""
    total: bool = False  # whether the last row is one
    folded: bool = False  # on the screen, until it is asked for
    links: Sequence[str] = ()  # where each row's first cell leads

    @property
    def rows(self) -> list[tuple[Any, ...]]:
        return list(zip(*(column.values for column in self.columns), strict=True))


def heading_of(name: str) -> str:
    return _HEADINGS.get(name, ERROR if name.endswith("_error") else name.replace("_", " ").capitalize())


def format_of(name: str) -> NumberFormat | None:
    """None for money, whose decimals depend on its size."""
    return _FORMATS.get(name.removesuffix("_error"))


def tabulate(
    title: str,
    frame: pd.DataFrame,
    names: Iterable[str] | None = None,
    *,
    headings: Mapping[str, str] | None = None,
    total: pd.DataFrame | None = None,
    source: str = "summary.parquet",
    most: int = MOST_ROWS,
    folded: bool = False,
) -> Exhibit:
    """The named columns that hold anything, of the first rows; `source` is where the rest can be found."""
    totalled = total is not None and len(frame) > 1
    shown = pd.concat([frame.head(most), total if totalled else None])
    kept = [name for name in names or frame if name in shown and _holds_anything(name, shown[name])]
    numeric = shown[kept].select_dtypes("number").columns
    money = format_for(each for name in numeric if not format_of(name) for each in shown[name].dropna())

    def column(name: str) -> ExhibitColumn:
        heading = clipped(headings[name]) if headings and name in headings else heading_of(name)
        values = [None if pd.isna(each) else each for each in shown[name].tolist()]
        if name in numeric:
            return ExhibitColumn(heading, values, format_of(name) or money)
        length = LONGEST_PROSE if name in _PROSE else LONGEST_NAME
        return ExhibitColumn(
            heading, [None if each is None else clipped(each, length) for each in values], None
        )

    note = f"Showing {most:,} of {len(frame):,} rows; all are in {source}." * (len(frame) > most)
    return Exhibit(title, [column(name) for name in kept], note, totalled, folded)


def _holds_anything(name: str, values: pd.Series) -> bool:
    return bool(values.fillna(0).any() if name.endswith("_error") else values.notna().any())
