"""Everything that a run gives back: named tables, and a manifest that says how they were made."""

from dataclasses import dataclass
from typing import Any

import pandas as pd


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
    def total(self) -> pd.Series:
        """The summary's row for the whole book."""
        return self.summary.iloc[0]
