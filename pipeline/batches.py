"""Cutting a book into batches of similar contracts that each take about as long to price.

The cut depends on the policies alone, never on their order or on the workers. That, and adding the batches up
in their order, is what makes results the same to the last bit.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from pipeline.policies import Columns, policies_of, pricing_columns, take
from pipeline.stresses import Stressed
from pricers.basis import Basis
from pricers.engines import ENGINES, choose_engine
from pricers.measures import Request
from pricers.policies import distinct
from pricers.terms.settings import Expenses
from pricers.terms.spec import Floats, Ints

SHORTEST, LONGEST = 0.25, 2.0  # estimated seconds a batch
AIM = 32  # batches, where the book's size allows
MOST_POLICIES = 8192  # in a batch

_GROUP_KEYS = ("issue_age", "duration_months", "female", "equity_share")


@dataclass(frozen=True)
class Job:
    """What to work out for the policies of one product."""

    basis: Basis
    request: Request = field(default_factory=Request)
    stresses: Mapping[str, Stressed] = field(default_factory=dict)
    tail: tuple[Basis, Expenses] | None = None
    at_issue: Mapping[int, Basis] | None = None  # by months since issue; fixes the fee ratios that are blank

    def valuations(self) -> float:
        """About how many valuations of a policy this takes."""
        request = self.request
        greeks = request.greeks * (4 + len(request.key_rates))
        extras = len(self.stresses) + (self.tail is not None) + 2 * (self.at_issue is not None)
        return 1 + request.reserve_no_lapse + 3 * request.fair_fee + greeks + 2 * request.cash_flows + extras


@dataclass(frozen=True)
class Batch:
    """Whole in itself: a worker needs nothing else to price it."""

    product: str
    engine: str
    job: Job
    rows: Ints  # places in the book
    columns: Columns
    totals: Ints  # by policy and grouping: the total that it counts towards
    cost: float  # estimated seconds

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, part: slice) -> "Batch":
        rows = self.rows[part]
        cost = self.cost * len(rows) / len(self)
        return replace(self, rows=rows, columns=take(self.columns, part), totals=self.totals[part], cost=cost)

    def group_starts(self) -> Ints:
        """Where each run of policies of one sex, age, duration and equity share begins."""
        group = distinct([self.columns[key] for key in _GROUP_KEYS])[1]
        return np.flatnonzero(np.diff(group, prepend=-1))

    def halves(self) -> list["Batch"]:
        """For finding the group at fault in a batch that fails. A single group has none."""
        starts = self.group_starts()
        middle = int(starts[len(starts) // 2])
        return [self[:middle], self[middle:]] if middle else []


def cut(jobs: Mapping[str, Job], book: pd.DataFrame, totals: Ints | None = None) -> list[Batch]:
    """The book is sorted by policy id. Costliest policies come first, which also keeps like scenarios together."""
    totals = np.zeros((len(book), 1), dtype=np.int64) if totals is None else totals
    blocks: list[tuple[Batch, Floats]] = []
    for product, places in sorted(book.groupby("product").indices.items()):
        job = jobs[product]
        columns = pricing_columns(book, list(job.basis.market.funds), places)
        policies = policies_of(columns, job.basis)
        months = policies.months_left(job.basis.product)
        order = np.lexsort([*(columns[key] for key in reversed(_GROUP_KEYS)), -months])
        for in_funds in np.unique(policies.in_funds).tolist():
            engine, part = choose_engine(job.basis, in_funds), order[policies.in_funds[order] == in_funds]
            costs = (months[part] + 24) * ENGINES[engine].cost(job.basis) * job.valuations() * 1e-6
            rows = places[part]
            blocks.append(
                (Batch(product, engine, job, rows, take(columns, part), totals[rows], costs.sum()), costs)
            )

    seconds = np.clip(sum(block.cost for block, _ in blocks) / AIM, SHORTEST, LONGEST)
    batches = []
    for block, costs in blocks:
        load = np.cumsum(np.maximum(costs / seconds, 1 / MOST_POLICIES))
        edges = np.unique(np.searchsorted(load, np.linspace(0, load[-1], int(np.ceil(load[-1])) + 1)[1:-1]))
        for start, end in pairwise([0, *edges[edges > 0], len(block)]):
            batches.append(replace(block[start:end], cost=float(costs[start:end].sum())))
    return sorted(batches, key=lambda batch: -batch.cost / len(batch))
