"""Pricing one batch, which is all that a worker does."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import csr_array

from pipeline.planning.adding import Sum, add_to, term
from pipeline.planning.arrays import Columns, policies_of, take
from pipeline.planning.batches import Batch
from pipeline.planning.jobs import Job
from pipeline.watching import followed
from pricers.engines.estimates import Estimates, error, value
from pricers.engines.montecarlo.pool import for_adding, on_all_paths
from pricers.measures.hedging.exposures import exposures
from pricers.measures.reserves import fee_ratio_at_issue, measure
from pricers.measures.tail import project
from pricers.terms.basis import Basis
from pricers.terms.policies import Policies
from pricers.terms.spec import Floats, Ints

STRESS = "stress:"  # starts the name of a measure that is the change under a stress


@dataclass(frozen=True)
class Priced:
    product: str
    engine: str
    rows: Ints
    columns: dict[str, np.ndarray]  # results by policy
    totals: Ints  # those that the batch counts towards
    sums: dict[str, Sum]  # by measure: its part of each of those totals' estimates
    cash_flows: dict[str, Sum]  # by product
    tail: dict[str, Sum]  # by field of its `Projection`
    seconds: float
    hedge: dict[str, Sum] = field(default_factory=dict)  # as `exposures` names them


@dataclass(frozen=True)
class Failed:
    """Policies that could not be priced."""

    rows: Ints
    reason: str


# Prices batches somewhere, and yields the outcomes in the batches' order. A batch that fails may come back as
# the outcomes of its parts.
Executor = Callable[[Sequence[Batch]], Iterable[Priced | Failed]]


def in_process(batches: Sequence[Batch]) -> Iterator[Priced]:
    return map(price_batch, followed("price", batches, (each.cost for each in batches)))


def price_batch(batch: Batch) -> Priced:
    started, totals = time.perf_counter(), np.unique(batch.totals)
    priced = Priced(batch.product, batch.engine, batch.rows, {}, totals, {}, {}, {}, 0.0)
    chunks = [_price_chunk(chunk, priced) for chunk in batch.chunks()]
    columns = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
    return replace(priced, columns=columns, seconds=time.perf_counter() - started)


def _price_chunk(chunk: Batch, into: Priced) -> Columns:
    """Gives its results by policy, and adds to the batch's sums."""
    job, columns = chunk.job, chunk.columns
    if job.at_issue is not None:
        columns = {**columns, "attributed_fee_ratio": _fee_ratios(job, columns)}
    policies = policies_of(columns, job.basis)
    estimates, status, flows = measure(job.basis, policies, job.request)
    for name, stress in job.stresses.items():
        estimates[STRESS + name] = stress.change(job.basis, columns, estimates["reserve"])

    found = {"attributed_fee_ratio": policies.fee_ratio}
    if status is not None:
        found["fair_fee_status"] = status
    for name, each in estimates.items():
        if name != "fair_fee" and not np.isfinite(each).all():
            raise ArithmeticError(f"{name} is not a finite number")
        found |= {name: value(each).copy(), f"{name}_error": error(each)}
    # The errors of grids do not cancel between policies, as those of their own paths do.
    basis = job.basis if chunk.engine == "montecarlo" else on_all_paths(job.basis)
    places = np.searchsorted(into.totals, chunk.totals)
    add_to(into.sums, _sums(estimates, basis, policies, places, len(into.totals)))
    if flows is not None:
        add_to(into.cash_flows, {chunk.product: term(flows)})
    if job.tail:
        projection = project(job.tail[0], policies, job.tail[1])
        add_to(into.tail, {name: term(each) for name, each in projection._asdict().items()})
    if job.hedge:
        sums = exposures(job.basis, policies, job.hedge)
        if not all(np.isfinite(each).all() for each in sums.values()):
            raise ArithmeticError("a figure of the hedge is not a finite number")
        add_to(into.hedge, {name: term(each) for name, each in sums.items()})
    return found


def _sums(
    estimates: dict[str, Estimates], basis: Basis, policies: Policies, places: Ints, totals: int
) -> dict[str, Sum]:
    """The policies' part of each total. Ratios are weighted here, and averaged once all batches are in."""
    weights = {"exercise_probability": policies.count, "fair_fee": policies.count * policies.account}
    columns = np.repeat(np.arange(len(places)), places.shape[1])
    counts_towards = csr_array((np.ones(places.size), (places.ravel(), columns)), shape=(totals, len(places)))
    sums = {}
    for name, each in estimates.items():
        weighted = np.nan_to_num(each) * weights[name][:, None] if name in weights else each
        sums[name] = term(counts_towards @ for_adding(weighted, basis, policies.lot))
    return sums


def _fee_ratios(job: Job, columns: Columns) -> Floats:
    ratios, durations = columns["attributed_fee_ratio"].copy(), columns["duration_months"]
    blank = np.isnan(ratios)
    for basis, sharing in job.bases_at_issue():
        rows = blank & np.isin(durations, sharing)
        if rows.any():
            ratios[rows] = fee_ratio_at_issue(basis, policies_of(take(columns, rows), basis))
    return ratios
