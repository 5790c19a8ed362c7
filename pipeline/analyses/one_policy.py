"""A close look at single policies: an explanation, an illustration, the option to defer, the best strategy."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pipeline.api import price_book, whole
from pipeline.errors import InputError, warn
from pipeline.inputs import Book, Run, read_book
from pipeline.inputs.reading.messages import suggestion
from pipeline.planning.arrays import by_variant, policies_of
from pipeline.planning.jobs import jobs_of
from pipeline.planning.plan import make_plan
from pipeline.results.projections import yearly_cash_flows
from pipeline.watching import announce, followed
from pricers.contract.contracts import Contracts
from pricers.engines.choice import CannotPrice, choose_engine, obstacles
from pricers.engines.estimates import error, value
from pricers.engines.pde.strategy import best_choices
from pricers.engines.pricer import Pricer
from pricers.measures import deferral, illustration
from pricers.terms.basis import Basis
from pricers.terms.policies import Policies

RATIOS = np.arange(1, 201) / 100  # of account to base, at which a strategy is shown


class Policy(NamedTuple):
    id: str
    basis: Basis
    terms: Policies
    book: Book  # of this policy alone


def each_policy(run: Run, book: Book) -> Iterator[Policy]:
    jobs_of(run, book.policies)  # for its checks
    for place in followed("policies", range(len(book.policies))):
        row = book.policies.iloc[[place]].reset_index(drop=True)
        ((variant, _, columns),) = by_variant(row, list(run.market.funds))
        basis, alone = run.basis(variant), replace(book, policies=row, rows=book.rows[[place]])
        yield Policy(row["policy_id"][0], basis, policies_of(columns, basis), alone)


def narrowed(run: Run, policy_id: str | None) -> Book:
    """The run's book, or one policy of it."""
    book = read_book(run)
    warn([*run.warnings, *book.warnings])
    if policy_id is None:
        return book
    for message in book.rejected["message"][book.rejected["policy_id"] == policy_id]:
        raise InputError(message)
    ids = book.policies["policy_id"]
    if not (chosen := (ids == policy_id).to_numpy()).any():
        for reason in book.excluded["reason"][book.excluded["policy_id"] == policy_id]:
            raise InputError(f"{run.name}: include leaves out policy {policy_id}, as {reason}")
        raise InputError(
            f'{run.name} has no policy "{policy_id}"; {suggestion(policy_id, ids.head(1000).tolist())}'
        )
    return replace(
        book, policies=book.policies[chosen], rows=book.rows[chosen], rejected=book.rejected.iloc[:0]
    )


def one_policy(run: Run, policy_id: str | None) -> Policy:
    book = narrowed(run, policy_id)
    if policy_id is None and (count := book.rows_read - len(book.excluded)) != 1:
        raise InputError(f"{run.name} has {count:,} policies; name one with --policy")
    for message in book.rejected["message"]:
        raise InputError(message)
    (policy,) = each_policy(run, book)
    return policy


def illustrate(policy: Policy, returns: Sequence[float], withdrawals: Sequence[float] = ()) -> pd.DataFrame:
    if not returns or not all(-1 <= each <= 1.5 for each in returns):
        raise InputError(
            "--returns: expected a decimal from -1 to 1.5 for each year, such as 0.03,-0.05 for 3% and -5%"
        )
    if len(withdrawals) > len(returns) or not all(0 <= each < np.inf for each in withdrawals):
        raise InputError(
            "--withdrawals: expected an amount of zero or more for each year, and no more than there are returns"
        )
    years = illustration.illustrate(policy.basis, policy.terms, returns, withdrawals)
    table = pd.DataFrame(years).drop(columns="bases")
    usual = ("benefit_base", "high_water", "premium_base")
    for place, base in enumerate(dict.fromkeys((*usual, *policy.basis.followed_bases)), start=2):
        known = not np.isnan(getattr(policy.terms, base)[0])
        table.insert(place, base, [year.bases[base] if known else np.nan for year in years])
    return table


def deferrals(run: Run, book: Book) -> pd.DataFrame:
    """For each policy with such an option. It is an error if none has one."""
    rows, refusals = [], []
    for policy in each_policy(run, book):
        try:
            rows.append({"policy_id": policy.id, **deferral.deferral(policy.basis, policy.terms)._asdict()})
        except CannotPrice as refusal:
            rows.append({"policy_id": policy.id, "decision": f"Not applicable: {refusal}."})
            refusals.append(f"{run.name}, policy {policy.id}: {refusal}")
    if refusals and len(refusals) == len(rows):
        raise InputError(refusals[0])
    return pd.DataFrame(rows, columns=["policy_id", *deferral.Deferral._fields])


def strategies(run: Run, book: Book) -> pd.DataFrame:
    """The best action and withdrawal by policy, year, account over base and any second factor."""
    tables = []
    for policy in each_policy(run, book):
        basis = policy.basis.acting("optimal").replace(engine=policy.basis.engine.replace(name="pde"))
        try:
            choose_engine(basis, policy.terms)
        except CannotPrice as refusal:
            raise InputError(f"{run.name}, policy {policy.id}: {refusal}") from None
        for year, action, withdrawal, factor in best_choices(Contracts.compile(basis, policy.terms), RATIOS):
            columns = {"year": year, "account_over_base": RATIOS, "action": action, "withdrawal": withdrawal}
            tables.append(pd.DataFrame({"policy_id": policy.id} | columns | factor))
    if not tables:
        whole(book)
        raise InputError(f"{run.name}: no policy has a choice left before its maturity")
    return pd.concat(tables, ignore_index=True)


class Explanation(NamedTuple):
    results: pd.Series  # the policy's row of the results
    terms: dict[str, Any]
    engines: pd.DataFrame  # why each was or was not used, and its figures where it applies
    benefits: dict[str, float]  # present values
    cash_flows: pd.DataFrame


def explain(run: Run, policy: Policy) -> Explanation:
    # The whole book's, as a key may do nothing for this policy and much for another.
    warn(make_plan(run, read_book(run)).warnings)
    results = price_book(run, policy.book).iloc[0]
    basis, terms = policy.basis, policy.terms.replace(fee_ratio=np.array([results["attributed_fee_ratio"]]))
    chosen = "the cheapest that is exact" if basis.engine.name == "auto" else "named in the run file"
    engines = list[dict[str, Any]]()
    for name, obstacle in obstacles(basis, terms).items():
        if obstacle:
            engines.append({"engine": name, "why": f"cannot price {obstacle}"})
            continue
        announce(name)
        pricer = Pricer.of(basis.replace(engine=basis.engine.replace(name=name)), terms)
        reserve, why = pricer.reserve()[0] * terms.count[0], "a second opinion"
        row = {"engine": name, "why": f"used: {chosen}" if name == results["engine"] else why}
        engines.append(row | {"reserve": float(value(reserve)), "reserve_error": float(error(reserve))})

    flows = yearly_cash_flows(Pricer.of(basis, terms).cash_flows_and_amounts())
    benefits = {
        name.removeprefix("pv_"): float(flows[name].sum()) for name in flows if name.startswith("pv_")
    }
    stated = {
        "product": basis.product.model_dump(mode="json", exclude_defaults=True),
        "behaviour": basis.behaviour.model_dump(mode="json", exclude_defaults=True),
    }
    return Explanation(results, stated, pd.DataFrame(engines), benefits, flows)
