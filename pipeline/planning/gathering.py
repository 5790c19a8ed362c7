"""Putting priced batches back together."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pipeline.inputs.reading.spool import Spool, spooled
from pipeline.planning.adding import Sum, add_to, added, nearest, term
from pipeline.planning.arrays import Columns
from pipeline.planning.pricing import Failed, Priced
from pricers.engines.estimates import Estimates
from pricers.measures.tail import Projection
from pricers.terms.spec import Floats, Ints


@dataclass(frozen=True)
class Gathered:
    """The outcomes of a book's batches, added up."""

    policies: int
    columns: dict[str, np.ndarray]
    sums: dict[str, Estimates]
    cash_flows: dict[str, Floats]  # by product
    tail: Projection | None
    hedge: dict[str, Floats]
    failed: list[Failed]
    seconds: float  # of pricing, over all workers

    @staticmethod
    def of(outcomes: Iterable[Priced | Failed], policies: int, totals: int = 1) -> "Gathered":
        sums, flows, tail, hedge = (dict[str, Sum]() for _ in range(4))
        found, failed, seconds = Spool[tuple[Ints, Columns]](), [], 0.0
        for outcome in outcomes:
            if isinstance(outcome, Failed):
                failed.append(outcome)
                continue
            found.add((outcome.rows, outcome.columns))
            for name, part in outcome.sums.items():
                if name not in sums:
                    sums[name] = term(np.zeros((totals, part.shape[-1])))
                sums[name][:, outcome.totals] = added(sums[name][:, outcome.totals], part)
            add_to(flows, outcome.cash_flows)
            add_to(tail, outcome.tail)
            add_to(hedge, outcome.hedge)
            seconds += outcome.seconds
        parts = found.close()
        names = dict.fromkeys(name for _, columns in parts for name in columns)
        columns = spooled((name, _in_place(name, parts, policies)) for name in names)
        projection = Projection(**nearest(tail)) if tail else None
        return Gathered(
            policies, columns, nearest(sums), nearest(flows), projection, nearest(hedge), failed, seconds
        )


def _in_place(name: str, parts: list[tuple[Ints, Columns]], policies: int) -> np.ndarray:
    given = [(rows, columns[name]) for rows, columns in parts if name in columns]
    whole = np.full(policies, None if given[0][1].dtype == object else np.nan)
    for rows, values in given:
        whole[rows] = values
    return whole
