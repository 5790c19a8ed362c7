"""Everything that a run gives back: named tables, and a manifest that says how they were made."""

from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd

FATES = ("valued", "excluded", "rejected", "failed")  # of a row that is read
_MOST_PRODUCTS = 10  # in a notebook


@dataclass(frozen=True, repr=False)
class Results:
    tables: dict[str, pd.DataFrame]  # each is stored as <name>.parquet
    manifest: dict[str, Any]

    @property
    def policies(self) -> pd.DataFrame:
        return self.tables["policies"]

    @property
    def summary(self) -> pd.DataFrame:
        return self.tables["summary"]

    @property
    def rejected(self) -> pd.DataFrame:
        return self.tables["rejected"]

    @property
    def fates(self) -> pd.DataFrame:
        """What became of the rows, in counts and in account value; the last line is all that were read."""
        counts, accounts = self.manifest["counts"], self.manifest["account_values"]
        rows = [
            (fate, counts["rows" if fate == "read" else fate], accounts[fate]) for fate in (*FATES, "read")
        ]
        return pd.DataFrame(rows, columns=["fate", "rows", "account_value"]).astype({"account_value": float})

    def beyond(self, limit: float) -> str | None:
        """Why too little of the book is valued, if more than this share of what is not excluded is rejected."""
        rejected, valued = self.rejected["account_value"].abs().sum(), self.total["account_value"]
        rows, others = len(self.rejected), len(self.policies) + len(self.tables.get("failed", ()))
        for part, whole, kind in (
            (rows, rows + others, "rows"),
            (rejected, rejected + valued, "account value"),
        ):
            if part > limit * whole:
                share = f"{100 * part / whole:.3g}% of the {kind} ({part:,.0f} of {whole:,.0f})"
                return f"it rejected {share}, beyond the limit of {100 * limit:g}%"
        return None if others else "it valued no policy"

    @property
    def total(self) -> pd.Series:
        """The summary's row for the whole book."""
        return self.summary.iloc[0]

    def __repr__(self) -> str:
        return f"{self._caption()}\n{self._brief().to_string(index=False, max_colwidth=22)}"

    def _repr_html_(self) -> str:
        """For a notebook, which must not take a name's dollar signs for mathematics."""
        table = self._brief().to_html(index=False, border=0)
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(self._caption())}</p>{table}</div>'

    def _caption(self) -> str:
        day, counts, warnings = (self.manifest[key] for key in ("valuation_date", "counts", "warnings"))
        fates = ", ".join(f"{counts[fate]:,} {fate}" for fate in FATES if counts[fate])
        caption = f"Results{f' at {day}' if day else ''}: {fates}"
        caption += "" if self.manifest["status"] == "complete" else "; incomplete"
        return caption + f"; {len(warnings):,} in manifest['warnings']" * bool(warnings)

    def _brief(self) -> pd.DataFrame:
        """The largest products, and the book."""
        products = self.summary[self.summary["by"] == "product"].sort_values("account_value", ascending=False)
        rows = pd.concat([products[:_MOST_PRODUCTS], self.summary[:1]]).rename(columns={"group": "product"})
        if len(products) > _MOST_PRODUCTS:
            rows.iloc[-1, rows.columns.get_loc("product")] = f"all {len(products):,}"
        money = rows[["account_value", "reserve", "reserve_error"]]
        style = "{:z,.0f}" if money.abs().max(axis=None) >= 1e5 else "{:z,.4f}"
        return pd.concat(
            [rows[["product", "policies"]], money.map(style.format, na_action="ignore").fillna("")], axis=1
        )
