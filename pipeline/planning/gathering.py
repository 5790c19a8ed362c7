"""Putting priced batches back together."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from pipeline.inputs.spool import Spool, spooled
from pipeline.planning.arrays import Columns
from pipeline.planning.pricing import Failed, Priced, added_flows, added_tails
from pricers.engines.estimates import Estimates
from pricers.measures.tail import Projection
from pricers.terms.spec import Floats, Ints


@dataclass
class Gathered:
    """The outcomes of a book's batches, added up as they arrive."""

    policies: int
    totals: int
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    sums: dict[str, Estimates] = field(default_factory=dict)
    cash_flows: dict[str, Floats | None] = field(default_factory=dict)  # by product
    tail: Projection | None = None
    failed: list[Failed] = field(default_factory=list)
    seconds: float = 0.0  # of pricing, over all workers

    @staticmethod
    def of(outcomes: Iterable[Priced | Failed], policies: int, totals: int = 1) -> "Gathered":
        gathered, found = Gathered(policies, totals), Spool[tuple[Ints, Columns]]()
        for outcome in outcomes:
            if isinstance(outcome, Failed):
                gathered.failed.append(outcome)
            else:
                gathered._add(outcome)
                found.add((outcome.rows, outcome.columns))
        parts = found.close()
        names = dict.fromkeys(name for _, columns in parts for name in columns)
        gathered.columns = spooled((name, _in_place(name, parts, policies)) for name in names)
        return gathered

    def _add(self, priced: Priced) -> None:
        for name, sums in priced.sums.items():
            if name not in self.sums:
                self.sums[name] = np.zeros((self.totals, sums.shape[1]))
            self.sums[name][priced.totals] += sums
        if priced.cash_flows is not None:
            self.cash_flows[priced.product] = added_flows(
                self.cash_flows.get(priced.product), priced.cash_flows
            )
        self.tail = added_tails(self.tail, priced.tail)
        self.seconds += priced.seconds


def _in_place(name: str, parts: list[tuple[Ints, Columns]], policies: int) -> np.ndarray:
    given = [(rows, columns[name]) for rows, columns in parts if name in columns]
    whole = np.full(policies, None if given[0][1].dtype == object else np.nan)
    for rows, values in given:
        whole[rows] = values
    return whole
