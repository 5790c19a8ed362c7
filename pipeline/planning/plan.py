"""A run, its book, and the batches that will price it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.inputs import Book, Run, Variant
from pipeline.inputs.reading.spool import spooled
from pipeline.planning.aged_books import STARTED, parent_ids
from pipeline.planning.arrays import by_variant, policies_of
from pipeline.planning.batches import Batch, cut
from pipeline.planning.gathering import Gathered
from pipeline.planning.jobs import Job, jobs_of
from pipeline.planning.notices import notices
from pipeline.planning.pricing import Executor
from pipeline.planning.scenario_checks import (
    hedge_warnings,
    martingale_table,
    martingale_warnings,
    reach_warnings,
    repeat_warnings,
)
from pipeline.result_columns import LIFETIME_STATUS, SEGMENTS, STATUSES
from pricers.contract.starting import Starting
from pricers.engines.choice import ENGINES, alike, choose_engine
from pricers.terms.spec import Ints

AGE_BANDS = {"under 50": 0, "50-59": 50, "60-69": 60, "70-79": 70, "80 and over": 80}
MONEYNESS_BANDS = {
    "under 75%": 0.0,
    "75-100%": 0.75,
    "100-125%": 1.0,
    "125-150%": 1.25,
    "150% and over": 1.5,
    "empty account": np.inf,
}
GROUPINGS = ("product", "age_band", "moneyness_band", "engine")


@dataclass(frozen=True, repr=False)
class Plan:
    run: Run
    book: Book
    jobs: dict[Variant, Job]
    policies: pd.DataFrame  # sorted by id and indexed by place in the book, with what is known before pricing
    groups: pd.DataFrame  # `by` and `group` of each total, the book's first
    totals: Ints  # by policy and grouping: its row of `groups`
    batches: list[Batch]
    warnings: tuple[str, ...]  # all that there are about the inputs

    @cached_property
    def martingale(self) -> pd.DataFrame | None:
        return martingale_table(self.batches)

    @property
    def hedged(self) -> Job | None:
        """The job whose model prices the hedge's bond: one with random rates, if any has them."""
        jobs = (job for job in self.jobs.values() if job.hedge)
        return max(jobs, key=lambda job: job.basis.random_rates, default=None)

    @property
    def all_warnings(self) -> list[str]:
        """With a scenario file's test. Generated scenarios are exact, and miss only by the luck of the draw."""
        tested = self.martingale if self.run.file.market.scenarios else None
        name = self.run.name
        return [*self.warnings, *martingale_warnings(name, tested), *repeat_warnings(name, self.batches)]

    def price(self, execute: Executor) -> Gathered:
        return Gathered.of(execute(self.batches), len(self.policies), len(self.groups))


def make_plan(run: Run, book: Book) -> Plan:
    policies = _by_id(book.policies)
    if run.file.mrb and book.earlier_ratios is not None:
        policies = policies.assign(attributed_fee_ratio=_fee_ratios(policies, book.earlier_ratios))
    jobs = jobs_of(run, policies)
    columns = dict(policies.items()) | spooled(_descriptions(run, policies).items())
    policies = pd.DataFrame(columns, policies.index, copy=False)
    if unknown := [column for column in run.file.group_by if column not in policies]:
        extras = ", ".join(book.extras) or "none"
        raise InputError(
            f'{run.name}: group_by names "{unknown[0]}", which is not a column; the book\'s own are {extras}'
        )

    derived = [name for name in (LIFETIME_STATUS, SEGMENTS) if name in policies and name not in book.extras]
    groups, totals = _groups(policies, [*run.file.group_by, *derived])
    read = [warning for variant in (Variant(""), *jobs) for warning in run.under(variant.segments).warnings]
    batches = cut(jobs, policies, totals)
    warnings = [
        *read,
        *reach_warnings(run, batches),
        *hedge_warnings(run),
        *book.warnings,
        *notices(run, book),
    ]
    untold = tuple(each for each in dict.fromkeys(warnings) if each not in book.already_told)
    return Plan(run, book, jobs, policies, groups, totals, batches, untold)


def _by_id(policies: pd.DataFrame) -> pd.DataFrame:
    order = policies["policy_id"].argsort().to_numpy()
    columns = spooled((name, each.array.take(order)) for name, each in policies.items())
    return pd.DataFrame(columns, policies.index[order], copy=False)


def _fee_ratios(policies: pd.DataFrame, earlier_ratios: pd.Series) -> pd.Series:
    """A policy's own, or else the one that an earlier run fixed for it, or for the row that it was split from."""
    ids = policies["policy_id"]
    earlier = ids.map(earlier_ratios)
    split = ids[earlier.isna() & ids.str.contains(STARTED, regex=False)]
    return policies["attributed_fee_ratio"].fillna(earlier.fillna(parent_ids(split).map(earlier_ratios)))


def _groups(policies: pd.DataFrame, further: Sequence[str]) -> tuple[pd.DataFrame, Ints]:
    """The plan's `groups` and `totals`."""
    groupings = dict.fromkeys((*GROUPINGS, *further))
    groups, totals = [("book", "all")], np.zeros((len(policies), 1 + len(groupings)), dtype=np.int32)
    for place, by in enumerate(groupings, 1):
        codes, labels = pd.factorize(policies[by], sort=True, use_na_sentinel=False)
        totals[:, place] = codes + len(groups)
        groups += [(by, "(blank)" if pd.isna(label) else str(label)) for label in labels]
    return pd.DataFrame(groups, columns=["by", "group"]), totals


def _descriptions(run: Run, book: pd.DataFrame) -> dict[str, object]:
    base, fee = np.zeros(len(book)), np.zeros(len(book))
    (engine, approximated, status), approximations = np.zeros((3, len(book)), dtype=np.int8), {"": 0}
    for variant, rows, columns in by_variant(book, list(run.market.funds)):
        basis = run.basis(variant)
        policies = policies_of(columns, basis)
        bases = (getattr(policies, each) for each in basis.product.guaranteed_bases)
        base[rows], fee[rows] = np.max([0 * policies.account, *bases], axis=0), policies.rider_fee
        asked = ", ".join(basis.engine.approximations)
        approximated[rows] = approximations.setdefault(asked, len(approximations))
        if basis.product.instalments == "lifetime":
            status[rows] = 1 + Starting.of(basis, policies).drawing
        for part in alike(basis, policies):
            engine[rows[part]] = list(ENGINES).index(choose_engine(basis, policies[part[:1]]))

    account = book["account_value"].to_numpy()
    age = (book["issue_age"] + book["duration_months"] / 12).to_numpy()
    moneyness = np.divide(base, account, out=np.full(len(book), np.inf), where=account > 0)
    found = {
        "attained_age": age,
        "age_band": _banded(age, AGE_BANDS),
        "moneyness": np.where(account > 0, moneyness, np.nan),
        "moneyness_band": _banded(moneyness, MONEYNESS_BANDS),
        "net_amount_at_risk": np.maximum(base - account, 0) * book["count"].to_numpy(),
        "charged_fee": fee,
        "engine": pd.array(list(ENGINES), dtype="str").take(engine),
        "approximations": pd.array([each or None for each in approximations], dtype="str").take(approximated),
    }
    if (status.any() or LIFETIME_STATUS in run.file.group_by) and LIFETIME_STATUS not in book:
        found[LIFETIME_STATUS] = pd.array(STATUSES, dtype="str").take(status)
    return found


def _banded(values: np.ndarray, bands: dict[str, float] | dict[str, int]) -> pd.Categorical:
    return pd.Categorical.from_codes(
        np.searchsorted(list(bands.values()), values, side="right") - 1, list(bands)
    )
