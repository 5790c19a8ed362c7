"""Putting priced batches back together."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from pipeline.planning.pricing import Failed, Priced, added_flows, added_tails
from pricers.engines.estimates import SIZE, Estimates
from pricers.measures.tail import Projection
from pricers.terms.spec import Floats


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
        gathered = Gathered(policies, totals)
        for outcome in outcomes:
            if isinstance(outcome, Failed):
                gathered.failed.append(outcome)
            else:
                gathered._add(outcome)
        return gathered

    def _add(self, priced: Priced) -> None:
        for name, values in priced.columns.items():
            if name not in self.columns:
                self.columns[name] = np.full(self.policies, None if values.dtype == object else np.nan)
            self.columns[name][priced.rows] = values
        for name, sums in priced.sums.items():
            if name not in self.sums:
                self.sums[name] = np.zeros((self.totals, SIZE))
            self.sums[name][priced.totals] += sums
        if priced.cash_flows is not None:
            self.cash_flows[priced.product] = added_flows(
                self.cash_flows.get(priced.product), priced.cash_flows
            )
        self.tail = added_tails(self.tail, priced.tail)
        self.seconds += priced.seconds
