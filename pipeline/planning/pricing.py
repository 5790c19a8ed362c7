"""Pricing one batch, which is all that a worker does."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from pipeline.planning.arrays import Columns, policies_of, take
from pipeline.planning.batches import Batch
from pipeline.planning.jobs import Job
from pricers.engines.estimates import SIZE, Estimates, error, value
from pricers.measures.reserves import fee_ratio_at_issue, measure
from pricers.measures.tail import Projection, project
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
    estimates: dict[str, Estimates]
    facts: dict[str, np.ndarray]  # the results that have no error
    cash_flows: Floats | None
    tail: Projection | None


def price_batch(batch: Batch) -> Priced:
    started = time.perf_counter()
    parts = (take(batch.columns, slice(start, start + CHUNK)) for start in range(0, len(batch), CHUNK))
    chunks = [_price_chunk(batch.job, part) for part in parts]
    estimates = _joined([chunk.estimates for chunk in chunks])
    for name, each in estimates.items():
        if name != "fair_fee" and not np.isfinite(each).all():
            raise ArithmeticError(f"{name} is not a finite number")

    columns = _joined([chunk.facts for chunk in chunks])
    for name, each in estimates.items():
        columns |= {name: value(each).copy(), f"{name}_error": error(each)}
    flows = reduce(added_flows, [chunk.cash_flows for chunk in chunks])
    tail = reduce(added_tails, [chunk.tail for chunk in chunks])
    totals, sums = _sums(batch, estimates)
    seconds = time.perf_counter() - started
    return Priced(batch.product, batch.engine, batch.rows, columns, totals, sums, flows, tail, seconds)


def _joined(parts: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _sums(batch: Batch, estimates: dict[str, Estimates]) -> tuple[Ints, dict[str, Estimates]]:
    """The batch's part of each total. Ratios are weighted here, and averaged once all batches are in."""
    count, account = batch.columns["count"][:, None], batch.columns["account_value"][:, None]
    weights = {"exercise_probability": count, "fair_fee": count * account}
    totals, places = np.unique(batch.totals, return_inverse=True)
    sums = {name: np.zeros((len(totals), SIZE)) for name in estimates}
    for name, each in estimates.items():
        weighted = np.nan_to_num(each) * weights[name] if name in weights else each
        for grouping in places.T:
            order = np.argsort(grouping, kind="stable")
            present, starts = np.unique(grouping[order], return_index=True)
            sums[name][present] = np.add.reduceat(weighted[order], starts)
    return totals, sums


def _price_chunk(job: Job, columns: Columns) -> _Chunk:
    if job.at_issue is not None:
        columns = {**columns, "attributed_fee_ratio": _fee_ratios(job, columns)}
    policies = policies_of(columns, job.basis)
    estimates, status, flows = measure(job.basis, policies, job.request)
    for name, stress in job.stresses.items():
        estimates[STRESS + name] = stress.change(job.basis, columns, estimates["reserve"])
    facts = {"attributed_fee_ratio": policies.fee_ratio}
    if status is not None:
        facts["fair_fee_status"] = status
    return _Chunk(estimates, facts, flows, job.tail and project(job.tail[0], policies, job.tail[1]))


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
