"""Some of a book's policies on one basis, and what they do and do not make use of."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.inputs import Book, RunFile
from pipeline.planning.arrays import Columns, policies_of
from pricers.contract.features import can_empty
from pricers.contract.rules.income import closing_month
from pricers.engines.choice import alike, choose_engine
from pricers.measures.hedging.proxies import regresses
from pricers.terms.bases import BASES
from pricers.terms.basis import Basis
from pricers.terms.policies import Policies


@dataclass(frozen=True)
class Use:
    file: RunFile
    book: Book
    basis: Basis
    columns: Columns

    @cached_property
    def policies(self) -> Policies:
        return policies_of(self.columns, self.basis)

    @cached_property
    def engines(self) -> set[str]:
        basis, policies = self.basis, self.policies
        found = {choose_engine(basis, policies[rows[:1]]) for rows in alike(basis, policies)}
        return found | {"montecarlo"} if self.file.cashflows and basis.random_rates else found

    @property
    def simulates(self) -> bool:
        return "montecarlo" in self.engines

    def leaves_blank(self, column: str) -> bool:
        return column not in self.columns or bool(np.isnan(self.columns[column]).any())

    @property
    def dies(self) -> bool:
        return self.basis.mortality.model != "none"

    @property
    def assumed(self) -> bool:
        """The tail reserve and the hedge follow the assumptions even where holders are optimal."""
        return self.basis.behaviour.strategy == "assumed" or bool(self.file.projections)

    @property
    def lapses(self) -> bool:
        return self.assumed and self.basis.behaviour.lapse.happens

    @property
    def watches_moneyness(self) -> bool:
        lapse = self.basis.behaviour.lapse
        return self.lapses and bool(lapse.dynamic or lapse.table)

    @property
    def withdraws(self) -> bool:
        return self.basis.withdraws or self.basis.optimal or self.basis.product.instalments != "none"

    @property
    def has_excess(self) -> bool:
        basis, assumed = self.basis, self.basis.behaviour.withdrawals
        beyond_allowance = bool(assumed.share_of_account or assumed.share_of_allowance > 1)
        return basis.optimal or (basis.withdraws and beyond_allowance)

    @property
    def is_lifetime(self) -> bool:
        return self.basis.product.instalments == "lifetime"

    @property
    def pays_for_life(self) -> bool:
        return self.is_lifetime or self.basis.product.income is not None

    @property
    def may_empty(self) -> bool:
        return can_empty(self.basis) or bool((self.policies.account == 0).any())

    @property
    def leaves_start_open(self) -> bool:
        policies = self.policies
        return bool(((policies.start_year == 0) & ~((policies.withdrawal_rate > 0) & self.is_lifetime)).any())

    def rolls_up(self, base: str) -> bool:
        own = base == "benefit_base" and np.nan_to_num(self.policies.rollup).any()
        return bool(own or getattr(self.basis.product, base).rollup)

    def is_reduced(self, base: str) -> bool:
        """By the terms that the product gives it."""
        kind = self.basis.product.instalments
        if kind == "term" and base in ("benefit_base", "premium_base"):
            return False
        only_an_excess_differs = (
            base != "premium_base" and getattr(self.basis.product, base).reduction == "dollar"
        )
        if only_an_excess_differs or (kind == "lifetime" and base == "benefit_base"):
            return self.has_excess
        return self.withdraws

    def holds_fund(self, name: str) -> bool:
        place = list(self.basis.market.funds).index(name)
        return bool((self.policies.in_funds & (self.policies.fund_shares[:, place] > 0)).any())

    def holds_index(self, name: str) -> bool:
        policies, funds = self.policies, self.basis.market.funds
        directly = name == "equity" and (~policies.in_funds & (policies.equity_share > 0)).any()
        return bool(directly) or any(
            fund.mix.get(name) and self.holds_fund(each) for each, fund in funds.items()
        )

    def reads_index(self, name: str) -> bool:
        """Whether a policy holds it, or one that shares its variance."""
        sharing = (each for each, index in self.basis.market.all_indices.items() if index.variance_of == name)
        return any(map(self.holds_index, (name, *sharing)))

    @property
    def generates(self) -> bool:
        return self.basis.scenarios is None or any(
            each.scenarios == "generated" for each in self.file.projections.values()
        )

    @property
    def regresses(self) -> bool:
        """Whether a hedge would."""
        hedge, assumed = self.file.hedging, self.basis.behaviour.strategy == "assumed"
        return bool(hedge and assumed and regresses(self.basis, self.policies, hedge))

    @property
    def has_rider_fee(self) -> bool:
        return bool(self.policies.rider_fee.any()) or "fair_fee" in self.file.measures

    @property
    def minds_first_year_of_income(self) -> bool:
        basis, income = self.basis, self.basis.product.income
        too_late = income and (12 * (income.first_year or 0) > self.policies.term).any()
        closes = closing_month(basis, self.policies).any()
        return bool(self.may_empty or basis.behaviour.annuitisation or closes or too_late)

    @property
    def offers_income(self) -> bool:
        """Whether any policy has a date left that allows it."""
        income, policies = self.basis.product.income, self.policies
        if income is None:
            return False
        last = policies.duration + policies.months_left(self.basis.product)
        oldest = np.inf if income.last_age is None else 12 * (income.last_age - policies.issue_age)
        closes = np.minimum(last, oldest)
        opens = np.maximum(policies.duration + 1, 12 * income.first_year) if income.first_year else last
        return bool((opens <= closes).any())

    @property
    def needs_issue_market(self) -> bool:
        return bool((np.isnan(self.columns["attributed_fee_ratio"]) & (self.policies.duration > 0)).any())

    def follows(self, name: str) -> bool:
        """True of a name that is not a base's."""
        return name not in BASES or name in self.basis.followed_bases
