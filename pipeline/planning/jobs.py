"""What a run file asks of each variant, checked before any pricing starts."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import chain

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.inputs import Run, Stress, Variant
from pipeline.planning.arrays import by_variant, policies_of, pricing_columns
from pipeline.planning.real_worlds import for_product, hedge_job, real_world, refuse_short_file
from pipeline.planning.stresses import Stressed, shocked
from pricers.engines.choice import ENGINES, CannotPrice, alike, choose_engine
from pricers.market.factors import Factors
from pricers.measures.hedging.exposures import HedgeJob
from pricers.measures.reserves import Request
from pricers.terms.basis import Basis
from pricers.terms.policies import Policies
from pricers.terms.settings import Expenses
from pricers.terms.spec import Flags, Floats

_PATHS_AT_ISSUE = 4096  # at least: the noise in a fee ratio is fixed for good
_BOOK_KEYS = ("portfolio", "columns", "values", "include", "pass_through")


@dataclass(frozen=True)
class Job:
    """What to work out for the policies of one variant."""

    basis: Basis
    request: Request = field(default_factory=Request)
    stresses: Mapping[str, Stressed] = field(default_factory=dict)
    tail: tuple[Basis, Expenses] | None = None
    at_issue: Mapping[int, Basis] | None = None  # by months since issue; fixes the fee ratios that are blank
    hedge: HedgeJob | None = None

    def bases(self) -> Iterator[tuple[str, Basis]]:
        """Each that an engine will be asked to value on, after the words that name it in a message."""
        yield "", self.basis
        for name, stress in self.stresses.items():
            yield f" under stresses.{name}", stress.basis
        if self.tail:
            yield " in the tail reserve", self.tail[0]
        for basis, durations in self.bases_at_issue():
            yield f" at issue, {durations[-1]} months ago", basis

    def bases_at_issue(self) -> Iterable[tuple[Basis, list[int]]]:
        """Each once, with the months since issue that share it."""
        shared: dict[int, tuple[Basis, list[int]]] = {}
        for months, basis in (self.at_issue or {}).items():
            shared.setdefault(id(basis), (basis, []))[1].append(months)
        return shared.values()

    def month_seconds(self, engine: str, unfixed: Flags | float) -> Floats:
        """About what a month of a policy takes, by whether it still lacks a fee ratio."""
        request, cost = self.request, ENGINES[engine].cost
        indices = len(self.basis.market.all_indices) * bool(self.basis.market.funds)
        greeks = request.greeks * (8 + indices + 2 * len(request.key_rates))
        further = request.reserve_no_lapse + 3 * request.fair_fee + 2 * request.cash_flows
        today = (1 + further + greeks + len(self.stresses)) * cost(self.basis)
        tail = ENGINES["montecarlo"].cost(self.tail[0]) if self.tail else 0.0
        at_issue = 0.0 if self.at_issue is None else cost(_for_a_fee_ratio(self.basis))
        hedge = self.hedge.month_seconds() if self.hedge else 0.0
        return 1e-6 * (today + tail + np.multiply(unfixed, at_issue)) + hedge


def jobs_of(run: Run, book: pd.DataFrame) -> dict[Variant, Job]:
    """For each variant in the book, and for each product that is not."""
    file, funds = run.file, list(run.market.funds)
    request = Request(
        reserve_no_lapse="reserve" in file.measures,
        fair_fee="fair_fee" in file.measures,
        greeks="greeks" in file.measures,
        key_rates=file.greeks.key_rates,
        credit_spread=file.mrb.own_credit_spread if file.mrb else None,
        cash_flows=file.cashflows,
    )
    stressed = {name: _stressed_run(run, name, stress) for name, stress in run.stresses.items()}
    unsold = [
        (Variant(name), (), pricing_columns(book[:0], funds))
        for name in sorted(run.bases.keys() - set(book["product"].unique()))
    ]
    jobs, unfixed, longest = {}, defaultdict[Variant, set[int]](set), 0
    for variant, _, columns in chain(by_variant(book, funds), unsold):
        basis = run.basis(variant)
        policies = policies_of(columns, basis)
        longest = max(longest, int(policies.months_left(basis.product).max(initial=0)))
        stresses = {
            name: _stressed(each, variant, basis, run.stresses[name]) for name, each in stressed.items()
        }
        tail = (real_world(run, basis), file.tail.expenses) if file.tail else None
        at_issue = None
        if file.mrb:  # a large book has a variant once in each piece
            blank = np.isnan(columns["attributed_fee_ratio"])
            unfixed[variant].update(np.unique(policies.duration[blank]).tolist())
            at_issue = _at_issue(run, variant, sorted(unfixed[variant]))
        jobs[variant] = Job(basis, request, stresses, tail, at_issue)
        for use, each in jobs[variant].bases():
            own = policies if each.product is basis.product else policies_of(columns, each)
            _check(f"{run.name}: {variant}{use}", each, own)
    if hedge := hedge_job(run, len(book), longest):
        for real, months in hedge.worlds.values():
            check_market(f"{run.name}: in the hedge", real, min(months, longest))
        jobs = {
            variant: replace(job, hedge=for_product(hedge, run, job.basis)) for variant, job in jobs.items()
        }
    return dict(sorted(jobs.items()))


def _check(where: str, basis: Basis, policies: Policies) -> None:
    try:
        for rows in alike(basis, policies) or [np.arange(0)]:
            choose_engine(basis, policies[rows[:1]])
    except CannotPrice as refusal:
        raise InputError(f"{where} (engine.name: {basis.engine.name}): {refusal}") from None
    months_left = policies.months_left(basis.product)
    if months_left.min(initial=1) < 1:
        raise InputError(
            f"{where}: some policies would have matured; expected a term that leaves them in force"
        )
    check_market(where, basis, int(months_left.max(initial=0)))


def check_market(where: str, basis: Basis, months: int) -> None:
    """That it reaches so far."""
    for name, met in Factors.of(basis).quotes_met.items() if basis.scenarios is None else ():
        if met < months:
            key = "equity" if name == "equity" and basis.market.equity else f"indices.{name}"
            raise InputError(
                f"{where}: market.{key}.implied_volatility cannot be met after {met / 12:.3g} years, and "
                f"{months / 12:.3g} are needed: by then random rates alone move an option more than it says; "
                "quote more for those years, lower market.rates.volatility, or give the index's own volatility"
            )
    if basis.scenarios:
        section = "tail" if basis.premia else "market"
        refuse_short_file(where, section, basis.scenarios, months, ", for the longest policy")


def _stressed_run(run: Run, name: str, stress: Stress) -> Run:
    stressed = run.stressed(stress)
    before, after = (
        (list(each.market.funds), [one.where for one in each.file.segments]) for each in (run, stressed)
    )
    if before != after or any(path.split(".")[0] in _BOOK_KEYS for path in stress.set):
        raise InputError(
            f"{run.name}: stresses.{name}.set changes the book or its funds; expected terms or assumptions"
        )
    if stress.volatility and run.file.market.scenarios:
        raise InputError(
            f"{run.name}: stresses.{name}.volatility cannot move a scenario file; set market.scenarios to another"
        )
    return stressed


def _stressed(run: Run, variant: Variant, unstressed: Basis, stress: Stress) -> Stressed:
    """The run has had the stress's `set`."""
    basis = run.basis(variant) if variant.product in run.bases else unstressed
    basis = shocked(
        basis, stress.rates, stress.volatility, stress.lapse, stress.lapse_limit, stress.mortality
    )
    return Stressed(basis, stress.equity, stress.mass_lapse, stress.only_adverse)


def _for_a_fee_ratio(basis: Basis) -> Basis:
    if (own := basis.engine.paths_per_policy) == "all":
        return basis
    return basis.replace(engine=basis.engine.replace(paths_per_policy=max(own, _PATHS_AT_ISSUE)))


def _at_issue(run: Run, variant: Variant, durations: list[int]) -> dict[int, Basis]:
    """Today's market is the market at issue for a policy that is new."""
    assert run.file.mrb
    today = run.file.valuation_date
    now = _for_a_fee_ratio(run.basis(variant)).replace(credit_spread=run.file.mrb.own_credit_spread)
    by_year: dict[int | None, Basis] = {}
    bases = {}
    for months in durations:
        year = (12 * today.year + today.month - 1 - months) // 12 if today else None
        market = run.issue_markets.get(year or 0, run.issue_market)
        if months and (market is None or list(market.funds) != list(now.market.funds)):
            key = f"mrb.issue_markets.{year} or mrb.issue_market" if year else "mrb.issue_market"
            raise InputError(
                f"{run.name}: {variant.product} has policies issued {months} months ago "
                "without an attributed_fee_ratio; "
                f"expected that column, or their market at issue, with today's funds, in {key}"
            )
        if months and year not in by_year:
            issued = date(year, 1, 1) if year else None
            by_year[year] = now.replace(market=market, scenarios=None, valuation_date=issued)
        bases[months] = by_year[year] if months else now
    return bases
