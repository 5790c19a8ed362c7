"""The rows of a book that cannot be valued, each with the first thing found wrong in it."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.inputs import cells
from pipeline.inputs.tables import Table, quoted
from pricers.terms.spec import Flags, Floats, Ints


class Rejections:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.sound = np.ones(len(table.rows), dtype=bool)
        self._found: list[tuple[Ints, str, list[str]]] = []
        ragged = np.isin(table.rows, list(table.ragged))
        self.add(ragged, "", lambda at: f"the row {table.ragged[table.rows[at]]}")

    def add(self, bad: Flags, column: str, reason: str | Callable[[int], str]) -> None:
        """Rejects rows for one reason, or for the reason that a function gives for each position."""
        places = self._take(bad)
        reasons = [reason] * len(places) if isinstance(reason, str) else list(map(reason, places.tolist()))
        self._found.append((places, column, reasons))

    def add_cells(self, bad: Flags, column: str, header: str | None, expected: str) -> None:
        """Rejects rows for what one cell holds, quoting it."""
        places = self._take(bad)
        if len(places):
            found = (
                cells.text(self.table.columns[header].take(places)).to_pylist()
                if header
                else [None] * len(places)
            )
            label = (
                column
                if not header or cells.simplified(header) == cells.simplified(column)
                else f"{column} ({header})"
            )
            self._found.append(
                (places, column, [f"{label} is {quoted(cell)}; expected {expected}" for cell in found])
            )

    def frame(self, ids: pa.ChunkedArray, accounts: Floats) -> pd.DataFrame:
        """The accounts are those of the rejected rows, in order."""
        places = np.concatenate([places for places, _, _ in self._found])
        rows, policies = self.table.rows[places], ids.take(places).to_pylist()
        reasons = [reason for _, _, reasons in self._found for reason in reasons]
        messages = [
            f"{self.table.name} row {row}{f', policy {policy[:60]}' if policy else ''}: {reason}"
            for row, policy, reason in zip(rows.tolist(), policies, reasons, strict=True)
        ]
        columns = [column for places, column, _ in self._found for _ in places]
        texts = {"policy_id": policies, "column": columns, "reason": reasons, "message": messages}
        frame = pd.DataFrame(
            {"row": rows} | {name: pd.array(values, dtype="str") for name, values in texts.items()}
        )
        return frame.sort_values("row", ignore_index=True).assign(account_value=accounts)

    def _take(self, bad: Flags) -> Ints:
        places = np.flatnonzero(bad & self.sound)
        self.sound[places] = False
        return places
