"""From a checked book's columns to the arrays that the pricers read."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from pipeline.inputs import Variant
from pipeline.inputs.keys.columns import NUMBERS
from pipeline.inputs.reading.spool import ahead, pieces
from pipeline.result_columns import SEGMENTS
from pricers.terms.bases import BASES
from pricers.terms.basis import Basis
from pricers.terms.policies import SINGLE_LIFE, Policies
from pricers.terms.spec import Ints

Columns = Mapping[str, np.ndarray]
Rows = np.ndarray | slice


def pricing_columns(book: pd.DataFrame, funds: list[str]) -> Columns:
    """What pricing needs of a book, as plain arrays that are quick to slice and to send."""
    columns = {name: book[name].to_numpy() for name in NUMBERS if name in book}
    columns["female"] = (book["sex"] == "female").to_numpy()
    columns["joint_female"] = (book["joint_sex"] == "female").to_numpy()
    columns |= {f"fund_{name}": book[f"fund_{name}"].to_numpy(dtype=float) for name in funds}
    columns["lot"] = pd.util.hash_array(book["policy_id"].to_numpy(object), categorize=False)
    return columns


def take(columns: Columns, rows: Rows) -> Columns:
    return {name: values[rows] for name, values in columns.items()}


def by_variant(book: pd.DataFrame, funds: list[str]) -> Iterator[tuple[Variant, Ints, Columns]]:
    """Each that the book has, with its places in the book and its columns; in a large book, once for each piece."""
    return ahead(_variants(book, funds))


def _variants(book: pd.DataFrame, funds: list[str]) -> Iterator[tuple[Variant, Ints, Columns]]:
    for piece in pieces(len(book)):
        some = book.iloc[piece]
        columns = pricing_columns(some, funds)
        groups = some.groupby(["product", SEGMENTS] if SEGMENTS in book else "product")
        for key, rows in sorted(groups.indices.items()):
            variant = Variant(*key) if isinstance(key, tuple) else Variant(key)
            yield variant, rows + piece.start, take(columns, rows)


def policies_of(columns: Columns, basis: Basis) -> Policies:
    """Whatever a policy leaves blank is its product's. Under a lifetime guarantee the younger life comes first."""
    product, funds = basis.product, np.empty((len(columns["count"]), len(basis.market.funds)))
    for place, name in enumerate(basis.market.funds):
        funds[:, place] = columns[f"fund_{name}"]

    def filled(column: str, default: float | np.ndarray) -> np.ndarray:
        given = columns.get(column, np.full(len(funds), np.nan))
        return np.where(np.isnan(given), default, given)

    ages = np.array([columns["issue_age"], filled("joint_issue_age", SINGLE_LIFE)], dtype=np.int64)
    sexes = np.array([columns["female"], columns["joint_female"]])
    if product.instalments == "lifetime":
        swapped = (ages[1] != SINGLE_LIFE) & (2 * ages[1] + sexes[1] < 2 * ages[0] + sexes[0])
        ages, sexes = (np.where(swapped, each[::-1], each) for each in (ages, sexes))
    when_new = np.where(columns["duration_months"] == 0, columns["account_value"], np.nan)
    total = np.nansum(funds, axis=1, keepdims=True)
    evenly = np.full(funds.shape, 1 / max(funds.shape[1], 1))  # an empty account's top-up goes to every fund
    return Policies(
        issue_age=ages[0],
        duration=columns["duration_months"],
        term=np.rint(12 * filled("term_years", product.term_months(ages[0]) / 12)).astype(np.int64),
        female=sexes[0],
        joint_issue_age=ages[1],
        joint_female=sexes[1],
        account=columns["account_value"],
        **{base: filled(base, when_new) for base in BASES},
        equity_share=columns["equity_share"],
        in_funds=np.isfinite(funds).sum(axis=1) > 0,
        fund_shares=np.divide(funds, total, out=evenly, where=total > 0),
        management_fee=filled("management_fee", product.fees.management),
        rider_fee=filled("rider_fee", product.fees.rider),
        rollup=columns["rollup"],
        withdrawal_rate=filled("withdrawal_rate", 0.0),
        start_year=filled("withdrawal_start_year", 0).astype(np.int64),
        fee_ratio=filled("attributed_fee_ratio", 1.0),
        count=columns["count"],
        unseen=np.zeros(len(funds), dtype=np.int64),
        lot=columns["lot"],
    )
