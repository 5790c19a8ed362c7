"""A run, its book, and the batches that will price it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.inputs import Book, Run
from pipeline.planning.arrays import policies_of, pricing_columns
from pipeline.planning.batches import Batch, cut
from pipeline.planning.gathering import Gathered
from pipeline.planning.jobs import Job, jobs_of
from pipeline.planning.pricing import Executor
from pricers.engines.choice import choose_engine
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
    jobs: dict[str, Job]
    policies: pd.DataFrame  # sorted by id and indexed by place in the book, with what is known before pricing
    groups: pd.DataFrame  # `by` and `group` of each total, the book's first
    totals: Ints  # by policy and grouping: its row of `groups`
    batches: list[Batch]

    def price(self, execute: Executor) -> Gathered:
        return Gathered.of(execute(self.batches), len(self.policies), len(self.groups))


def make_plan(run: Run, book: Book) -> Plan:
    policies = book.policies.sort_values("policy_id")
    jobs = jobs_of(run, policies)
    policies = policies.assign(**_descriptions(jobs, policies))
    if unknown := [column for column in run.file.group_by if column not in policies]:
        extras = ", ".join(book.extras) or "none"
        raise InputError(
            f'{run.name}: group_by names "{unknown[0]}", which is not a column; the book\'s own are {extras}'
        )

    groups, totals = [("book", "all")], [np.zeros(len(policies), dtype=np.int64)]
    for by in dict.fromkeys((*GROUPINGS, *run.file.group_by)):
        codes, labels = pd.factorize(policies[by], sort=True, use_na_sentinel=False)
        totals.append(codes + len(groups))
        groups += [(by, "(blank)" if pd.isna(label) else str(label)) for label in labels]
    table = np.column_stack(totals)
    return Plan(
        run,
        book,
        jobs,
        policies,
        pd.DataFrame(groups, columns=["by", "group"]),
        table,
        cut(jobs, policies, table),
    )


def _descriptions(jobs: dict[str, Job], book: pd.DataFrame) -> dict[str, object]:
    base, fee = np.zeros(len(book)), np.zeros(len(book))
    engine, approximations = (np.empty(len(book), dtype=object) for _ in range(2))
    for product, rows in book.groupby("product").indices.items():
        basis = jobs[product].basis
        policies = policies_of(pricing_columns(book, list(basis.market.funds), rows), basis)
        base[rows] = np.max(
            [0 * policies.account, *(getattr(policies, each) for each in basis.product.guaranteed_bases)],
            axis=0,
        )
        fee[rows], approximations[rows] = policies.rider_fee, ", ".join(basis.engine.approximations) or None
        for in_funds in np.unique(policies.in_funds).tolist():
            engine[rows[policies.in_funds == in_funds]] = choose_engine(basis, in_funds)

    account, age = (
        book["account_value"].to_numpy(),
        (book["issue_age"] + book["duration_months"] / 12).to_numpy(),
    )
    moneyness = np.divide(base, account, out=np.full(len(book), np.inf), where=account > 0)
    return {
        "attained_age": age,
        "age_band": _banded(age, AGE_BANDS),
        "moneyness": np.where(account > 0, moneyness, np.nan),
        "moneyness_band": _banded(moneyness, MONEYNESS_BANDS),
        "net_amount_at_risk": np.maximum(base - account, 0) * book["count"].to_numpy(),
        "charged_fee": fee,
        "engine": pd.array(engine, dtype="str"),
        "approximations": pd.array(approximations, dtype="str"),
    }


def _banded(values: np.ndarray, bands: dict[str, float] | dict[str, int]) -> pd.Categorical:
    return pd.Categorical.from_codes(
        np.searchsorted(list(bands.values()), values, side="right") - 1, list(bands)
    )
