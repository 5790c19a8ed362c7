"""Cutting a book into batches of similar contracts that each take about as long to price.

The engines take a chunk of policies at a time, and sum over it. Chunks depend on the book alone, a batch is a run
of whole ones, and their sums are added exactly. So results are the same to the last bit for batches of any size.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.inputs import Variant
from pipeline.inputs.reading.spool import spooled
from pipeline.planning.arrays import Columns, by_variant, policies_of, take
from pipeline.planning.jobs import Job
from pricers.engines.choice import alike, choose_engine
from pricers.engines.montecarlo.noise import numbers_drawn, shelved
from pricers.terms.policies import Policies, distinct
from pricers.terms.spec import Floats, Ints, interpolate

# Estimated seconds. They grow with the run, so that a large cluster waits on neither one flow nor one batch.
_CHUNK_SECONDS_BY_RUN: dict[float, float] = {8: 0.25, 64: 2.0}
_SECONDS_BY_RUN = _CHUNK_SECONDS_BY_RUN | {8000: 2.0, 40_000: 10.0, 160_000: 20.0}
LONGEST = max(_SECONDS_BY_RUN.values())
MOST_POLICIES = 32_768  # in a batch
CHUNK = 1024  # policies in one; this bounds a worker's memory
# Policies that make laying out scenarios worth while; a chunk runs up to so many seconds to have them.
_SHARING_PATHS, _SECONDS_TO_SHARE = 32, 10.0
# The least and most for a hedge's chunk, which draws its own paths and sends back every month of every scenario.
_SECONDS_OF_A_HEDGE = (2.0, 20.0)
_SET_UP = 24  # months that a policy costs besides its own
_A_DRAW = 20e-9  # seconds

_ALIKE_IN = ("issue_age", "duration_months", "female", "equity_share")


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
    longest: int  # of its policies' months left
    edges: Ints  # of its chunks, from 0 to its length

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, part: slice) -> "Batch":
        rows = self.rows[part]
        cost, columns = self.cost * len(rows) / len(self), take(self.columns, part)
        edges = np.unique(np.clip(self.edges - part.indices(len(self))[0], 0, len(rows)))
        return replace(self, rows=rows, columns=columns, totals=self.totals[part], cost=cost, edges=edges)

    def chunks(self) -> Iterator["Batch"]:
        return (self[start:end] for start, end in pairwise(self.edges))

    @property
    def first_policy(self) -> Policies:
        return policies_of(take(self.columns, slice(1)), self.job.basis)

    def starts_of_likes(self) -> Ints:
        """Where each run of policies of one sex, age, duration and equity share begins."""
        kind = distinct([self.columns[key] for key in _ALIKE_IN])[1]
        return np.flatnonzero(np.diff(kind, prepend=-1))

    def halves(self) -> list["Batch"]:
        """For finding the policies at fault in a batch that fails. Policies that are all alike have none."""
        starts = self.starts_of_likes()
        middle = int(starts[len(starts) // 2])
        return [self[:middle], self[middle:]] if middle else []


def drawing_seconds(batches: Sequence[Batch]) -> float:
    """What each worker spends on scenarios, beside the batches' own cost."""
    simulated = (each for each in batches if each.engine == "montecarlo")
    return _A_DRAW * max((numbers_drawn(each.job.basis, each.longest) for each in simulated), default=0)


class _Alike(NamedTuple):
    """Policies that could share a batch."""

    variant: Variant
    engine: str
    rows: Ints
    columns: Columns
    totals: Ints
    costs: Floats
    months: Ints
    shelf: int


def _sorted_sets(jobs: Mapping[Variant, Job], book: pd.DataFrame, totals: Ints) -> Iterator[_Alike]:
    for variant, places, columns in by_variant(book, list(next(iter(jobs.values())).basis.market.funds)):
        job = jobs[variant]
        policies = policies_of(columns, job.basis)
        months = policies.months_left(job.basis.product)
        for part in alike(job.basis, policies):
            engine = choose_engine(job.basis, policies[part[:1]])
            along = shelved(job.basis, months[part], policies.lot[part]) * (engine == "montecarlo")
            cohort = [columns[key][part] for key in reversed(_ALIKE_IN)]
            order = np.lexsort([*cohort, -months[part], along])
            each = job.month_seconds(engine, np.isnan(columns["attributed_fee_ratio"]))
            shelves, starts = np.unique(np.floor(along[order]), return_index=True)
            for shelf, some in zip(shelves.tolist(), np.split(part[order], starts[1:]), strict=True):
                rows, left = places[some], months[some]
                costs = (left + _SET_UP) * each[some]
                yield _Alike(variant, engine, rows, take(columns, some), totals[rows], costs, left, shelf)


def cut(jobs: Mapping[Variant, Job], book: pd.DataFrame, totals: Ints | None = None) -> list[Batch]:
    """The book is sorted by policy id. Batches that need the same scenarios come together, the costliest first."""
    totals = np.zeros((len(book), 1), dtype=np.int32) if totals is None else totals
    sets = spooled(enumerate(_sorted_sets(jobs, book, totals))).values()
    whole = sum(each.costs.sum() for each in sets)
    seconds, chunk_seconds = (interpolate(each, whole) for each in (_SECONDS_BY_RUN, _CHUNK_SECONDS_BY_RUN))
    batches = []
    for variant, engine, rows, columns, counted, costs, months, shelf in sets:
        most = np.maximum(costs / _SECONDS_TO_SHARE, 1 / _SHARING_PATHS) if engine == "montecarlo" else np.inf
        if jobs[variant].hedge:
            most = costs / np.clip(whole / 16, *_SECONDS_OF_A_HEDGE)
        edges = _edges(np.minimum(costs / chunk_seconds, most), CHUNK, np.arange(len(rows) + 1))
        uncut = Batch(variant.product, engine, jobs[variant], rows, columns, counted, 0.0, 0, edges)
        for start, end in pairwise(_edges(np.minimum(costs / seconds, most), MOST_POLICIES, edges)):
            cost, longest = float(costs[start:end].sum()), int(months[start:end].max())
            turn = engine == "pde", shelf, -cost / (end - start)
            batches.append((turn, replace(uncut[start:end], cost=cost, longest=longest)))
    return _with_a_grid_first([batch for _, batch in sorted(batches, key=itemgetter(0))])


def _edges(loads: Floats, policies: int, allowed: Ints) -> Ints:
    """Of even runs, each within a load of 1 and so many policies, as nearly as the allowed edges let them be."""
    reached = np.append(0.0, np.cumsum(np.maximum(loads, 1 / policies)))[allowed]
    even = np.linspace(0, reached[-1], int(np.ceil(reached[-1])) + 1)
    return allowed[np.unique(np.rint(np.interp(even, reached, np.arange(len(allowed))))).astype(int)]


def _with_a_grid_first(batches: list[Batch]) -> list[Batch]:
    """On a first run, one worker then compiles the PDE's kernels while the others compile and price the rest."""
    first = next((place for place, batch in enumerate(batches) if batch.engine == "pde"), 0)
    return [*batches[first : first + 1], *batches[:first], *batches[first + 1 :]]
