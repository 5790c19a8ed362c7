"""A book: one checked table of policies, and the rows that were excluded or rejected."""

import math
from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from pricers.terms.bases import BASES
from pricers.terms.spec import Flags, Ints


@dataclass(frozen=True, eq=False)
class Book:
    policies: pd.DataFrame
    rows: Ints  # by policy: as the user counts them
    excluded: pd.DataFrame
    rejected: pd.DataFrame
    filled: frozenset[str]  # our columns in which the book itself gives anything
    extras: tuple[str, ...]  # the columns that are passed through
    hashes: dict[str, str]
    warnings: tuple[str, ...]
    earlier_ratios: pd.Series | None = None  # by policy id: the fee ratios that earlier runs fixed
    already_told: frozenset[str] = frozenset()  # of stored inputs: the notices that no change has brought

    @property
    def rows_read(self) -> int:
        return len(self.policies) + len(self.excluded) + len(self.rejected)

    @property
    def fates(self) -> pd.DataFrame:
        """What has become of the rows, in counts and in account value; the last line is all that were read."""
        accepted = self.policies["account_value"] * self.policies["count"]
        accounts = {
            "accepted": accepted,
            "excluded": self.excluded["account_value"],
            "rejected": self.rejected["account_value"],
        }
        lines = [(fate, len(each), each.sum()) for fate, each in accounts.items()]
        lines.append(("read", self.rows_read, math.fsum(total for *_, total in lines)))
        return pd.DataFrame(lines, columns=["fate", "rows", "account_value"])

    def only(self, keep: Flags, column: str) -> Self:
        """With the other policies excluded, for what this column holds."""
        out = self.policies[~keep]
        reasons = f'{column} is "' + out[column] + '"'
        left = pd.DataFrame(
            {"row": self.rows[~keep], "policy_id": out["policy_id"], "column": column, "reason": reasons}
        )
        excluded = pd.concat([self.excluded, left.assign(account_value=out["account_value"] * out["count"])])
        policies = self.policies[keep].reset_index(drop=True)
        return replace(
            self,
            policies=policies,
            rows=self.rows[keep],
            excluded=excluded.sort_values("row", ignore_index=True),
        )


def tie_out(book: Book) -> pd.DataFrame:
    """The accepted rows, policies and amounts by product and in total, to set against the source system."""
    policies = book.policies
    amounts = policies[["account_value", *(column for column in policies if column in BASES)]]
    counts = policies[["count"]].assign(rows=1)[["rows", "count"]]
    sums = pd.concat([counts, amounts.mul(policies["count"], axis=0)], axis=1)
    by_product = sums.groupby(policies["product"]).sum()
    total = by_product.sum().to_frame("total").T.astype(by_product.dtypes)
    return pd.concat([by_product, total]).rename_axis("product").reset_index()
