"""Cutting a book into batches of similar contracts that each take about as long to price.

The cut depends on the policies alone, never on their order or on the workers. That, and adding the batches up
in their order, is what makes results the same to the last bit.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from pipeline.inputs import Variant
from pipeline.planning.arrays import Columns, by_variant, policies_of, take
from pipeline.planning.jobs import Job
from pricers.engines.choice import ENGINES, alike, choose_engine
from pricers.terms.policies import distinct
from pricers.terms.spec import Floats, Ints

SHORTEST, LONGEST = 0.25, 2.0  # estimated seconds a batch
AIM = 32  # batches, where the book's size allows
MOST_POLICIES = 8192  # in a batch

_COHORT_KEYS = ("issue_age", "duration_months", "female", "equity_share")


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

    def cohort_starts(self) -> Ints:
        """Where each run of policies of one sex, age, duration and equity share begins."""
        cohort = distinct([self.columns[key] for key in _COHORT_KEYS])[1]
        return np.flatnonzero(np.diff(cohort, prepend=-1))

    def halves(self) -> list["Batch"]:
        """For finding the cohort at fault in a batch that fails. A single cohort has none."""
        starts = self.cohort_starts()
        middle = int(starts[len(starts) // 2])
        return [self[:middle], self[middle:]] if middle else []


def cut(jobs: Mapping[Variant, Job], book: pd.DataFrame, totals: Ints | None = None) -> list[Batch]:
    """The book is sorted by policy id. Costliest policies come first, which also keeps like scenarios together."""
    totals = np.zeros((len(book), 1), dtype=np.int64) if totals is None else totals
    blocks: list[tuple[Batch, Floats]] = []
    for variant, places, columns in by_variant(book, list(next(iter(jobs.values())).basis.market.funds)):
        job = jobs[variant]
        policies = policies_of(columns, job.basis)
        months = policies.months_left(job.basis.product)
        for part in alike(job.basis, policies):
            part = part[np.lexsort([*(columns[key][part] for key in reversed(_COHORT_KEYS)), -months[part]])]
            engine, rows = choose_engine(job.basis, policies[part[:1]]), places[part]
            costs = (months[part] + 24) * ENGINES[engine].cost(job.basis) * job.valuations() * 1e-6
            blocks.append(
                (
                    Batch(variant.product, engine, job, rows, take(columns, part), totals[rows], costs.sum()),
                    costs,
                )
            )

    seconds = np.clip(sum(block.cost for block, _ in blocks) / AIM, SHORTEST, LONGEST)
    batches = []
    for block, costs in blocks:
        load = np.cumsum(np.maximum(costs / seconds, 1 / MOST_POLICIES))
        edges = np.unique(np.searchsorted(load, np.linspace(0, load[-1], int(np.ceil(load[-1])) + 1)[1:-1]))
        for start, end in pairwise([0, *edges[edges > 0], len(block)]):
            batches.append(replace(block[start:end], cost=float(costs[start:end].sum())))
    return sorted(batches, key=lambda batch: -batch.cost / len(batch))
