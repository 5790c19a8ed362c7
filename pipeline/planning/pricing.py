"""Pricing one batch, which is all that a worker does."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pipeline.planning.arrays import Columns, policies_of, take
from pipeline.planning.batches import Batch
from pipeline.planning.jobs import Job
from pricers.engines.estimates import Estimates, error, value
from pricers.engines.montecarlo.pool import for_adding, on_all_paths
from pricers.measures.reserves import fee_ratio_at_issue, measure
from pricers.measures.tail import Projection, project
from pricers.terms.basis import Basis
from pricers.terms.policies import Policies
from pricers.terms.spec import Floats, Ints

CHUNK = 1024  # policies compiled at once; this bounds a worker's memory
STRESS = "stress:"  # starts the name of a measure that is the change under a stress


@dataclass(frozen=True)
class Priced:
    product: str
    engine: str
    rows: Ints
    columns: dict[str, np.ndarray]  # results by policy
    totals: Ints  # those that the batch counts towards
    sums: dict[str, Estimates]  # by measure: its part of each of those totals
    cash_flows: Floats | None
    tail: Projection | None
    seconds: float


@dataclass(frozen=True)
class Failed:
    """Policies that could not be priced."""

    rows: Ints
    reason: str


# Prices batches somewhere, and yields the outcomes in the batches' order. A batch that fails may come back as
# the outcomes of its parts.
Executor = Callable[[Sequence[Batch]], Iterable[Priced | Failed]]


def in_process(batches: Sequence[Batch]) -> Iterator[Priced]:
    return map(price_batch, batches)


class _Chunk(NamedTuple):
    columns: dict[str, np.ndarray]
    sums: dict[str, Estimates]
    cash_flows: Floats | None
    tail: Projection | None


def price_batch(batch: Batch) -> Priced:
    started, (totals, places) = time.perf_counter(), np.unique(batch.totals, return_inverse=True)
    parts = (slice(start, start + CHUNK) for start in range(0, len(batch), CHUNK))
    chunks = [_price_chunk(batch, part, places[part], len(totals)) for part in parts]
    columns = {name: np.concatenate([chunk.columns[name] for chunk in chunks]) for name in chunks[0].columns}
    sums = {name: np.sum([chunk.sums[name] for chunk in chunks], axis=0) for name in chunks[0].sums}
    flows = reduce(added_flows, [chunk.cash_flows for chunk in chunks])
    tail = reduce(added_tails, [chunk.tail for chunk in chunks])
    seconds = time.perf_counter() - started
    return Priced(batch.product, batch.engine, batch.rows, columns, totals, sums, flows, tail, seconds)


def _price_chunk(batch: Batch, part: slice, places: Ints, totals: int) -> _Chunk:
    job, columns = batch.job, take(batch.columns, part)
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
    basis = job.basis if batch.engine == "montecarlo" else on_all_paths(job.basis)
    sums = _sums(estimates, basis, policies, places, totals)
    return _Chunk(found, sums, flows, job.tail and project(job.tail[0], policies, job.tail[1]))


def _sums(
    estimates: dict[str, Estimates], basis: Basis, policies: Policies, places: Ints, totals: int
) -> dict[str, Estimates]:
    """The policies' part of each total. Ratios are weighted here, and averaged once all batches are in."""
    weights = {"exercise_probability": policies.count, "fair_fee": policies.count * policies.account}
    columns = np.repeat(np.arange(len(places)), places.shape[1])
    counts_towards = csr_array((np.ones(places.size), (places.ravel(), columns)), shape=(totals, len(places)))
    sums = {}
    for name, each in estimates.items():
        weighted = np.nan_to_num(each) * weights[name][:, None] if name in weights else each
        sums[name] = counts_towards @ for_adding(weighted, basis, policies.lot)
    return sums


def _fee_ratios(job: Job, columns: Columns) -> Floats:
    ratios, durations = columns["attributed_fee_ratio"].copy(), columns["duration_months"]
    blank, bases = np.isnan(ratios), job.at_issue or {}
    for basis in {id(each): each for each in bases.values()}.values():
        rows = blank & np.isin(durations, [months for months, each in bases.items() if each is basis])
        if rows.any():
            ratios[rows] = fee_ratio_at_issue(basis, policies_of(take(columns, rows), basis))
    return ratios


def added_flows(total: Floats | None, flows: Floats | None) -> Floats | None:
    """Cash flows by month, of any two lengths."""
    if total is None or flows is None:
        return flows if total is None else total
    months = max(len(total), len(flows))
    return np.add(*(np.pad(each, ((0, months - len(each)), (0, 0), (0, 0))) for each in (total, flows)))


def added_tails(total: Projection | None, tail: Projection | None) -> Projection | None:
    return total.plus(tail) if total and tail else total or tail
