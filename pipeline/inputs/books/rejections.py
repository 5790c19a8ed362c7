"""The rows of a book that cannot be valued, each with the first thing found wrong in it."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.errors import InputError
from pipeline.inputs.reading.limits import MOST_REJECTED
from pipeline.inputs.reading.spool import let_go
from pipeline.inputs.tabular import cells
from pipeline.inputs.tabular.tables import Table, quoted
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

        def reasons(places: Ints) -> list[str]:
            return [reason] * len(places) if isinstance(reason, str) else list(map(reason, places.tolist()))

        self._add(bad, column, reasons)

    def add_cells(self, bad: Flags, column: str, header: str | None, expected: str) -> None:
        """Rejects rows for what one cell holds, quoting it."""
        is_ours = not header or cells.simplified(header) == cells.simplified(column)
        label = column if is_ours else f"{column} ({header})"

        def reasons(places: Ints) -> list[str]:
            found = cells.text(self.table.columns[header].take(places)) if header else pa.nulls(len(places))
            return [f"{label} is {quoted(cell)}; expected {expected}" for cell in found.to_pylist()]

        self._add(bad, column, reasons)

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

    def _add(self, bad: Flags, column: str, reasons: Callable[[Ints], list[str]]) -> None:
        let_go()  # of the columns that the check has read
        places = np.flatnonzero(bad & self.sound)
        self.sound[places] = False
        if len(places) and np.count_nonzero(~self.sound) > MOST_REJECTED:
            raise InputError(
                f"{self.table.name} has more than {MOST_REJECTED:,} rows to reject, which is too many to list; "
                f"in row {self.table.rows[places[0]]}, {reasons(places[:1])[0]}"
            )
        self._found.append((places, column, reasons(places) if len(places) else []))
