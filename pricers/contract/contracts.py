"""Policies compiled on a basis: what an engine is asked to value."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pricers.contract.calendar import Calendar
from pricers.contract.compiler import calendar_of, compile_schedule, holdings
from pricers.contract.schedule import Holdings, Schedule
from pricers.market.factors import EQUITY, RATE_SUM, Factors
from pricers.terms.basis import Basis
from pricers.terms.policies import Policies
from pricers.terms.spec import Flags, Floats, Ints


@dataclass(frozen=True)
class Contracts:
    basis: Basis
    policies: Policies
    calendar: Calendar
    schedule: Schedule
    refinement: Ints | None = None  # pins the PDE's grids, so that a revaluation differs by its change alone
    money_only: bool = False  # only the guarantee and the fees are wanted, which saves the PDE work

    @staticmethod
    def compile(basis: Basis, policies: Policies) -> "Contracts":
        calendar, cohort = calendar_of(basis, policies)
        return Contracts(basis, policies, calendar, compile_schedule(basis, calendar, cohort))

    def __len__(self) -> int:
        return len(self.policies)

    def __getitem__(self, rows: Ints | Flags | slice) -> "Contracts":
        old = self.schedule
        by_policy = old._fields[old._fields.index("cohort") :]
        schedule = old._replace(**{name: getattr(old, name)[rows] for name in by_policy})
        refinement = None if self.refinement is None else self.refinement[rows]
        return replace(self, policies=self.policies[rows], schedule=schedule, refinement=refinement)

    def on(self, basis: Basis) -> "Contracts":
        """The same policies on another basis. Of its market, only the rates bear on a schedule, and only on prices."""
        calendar, cohort, old = self.calendar, self.schedule.cohort, self.basis
        if basis.replace(market=old.market, credit_spread=old.credit_spread) != old:
            calendar, cohort = calendar_of(basis, self.policies)
        elif basis.market.rates == old.market.rates:
            return replace(self, basis=basis)
        return replace(
            self, basis=basis, calendar=calendar, schedule=compile_schedule(basis, calendar, cohort)
        )

    def holding(self, **amounts: Any) -> "Contracts":
        """With other accounts, funds or rider fees, none of which the schedule depends on."""
        return replace(self, policies=self.policies.replace(**amounts))

    def start(self, by_count: bool = False) -> Holdings:
        return holdings(self.basis, self.schedule, self.policies, self.policies.count if by_count else None)

    @property
    def guaranteed(self) -> Floats:
        """The greatest of the bases that matter."""
        bases = (getattr(self.policies, base) for base in self.basis.followed_bases)
        return np.nanmax([np.zeros(len(self)), *bases], axis=0)

    @property
    def size(self) -> Floats:
        """What tolerances are shares of."""
        return np.maximum(self.policies.account, self.guaranteed)

    def deviation(self, months: Ints | int) -> Floats:
        """Roughly that of the account's logarithm against its bases, so far ahead or at maturity."""
        covariance = Factors.of(self.basis).covariance[np.minimum(self.schedule.length, months)]
        held = self.policies.exposures(self.basis.market)
        variance = (held * (covariance[:, EQUITY:, EQUITY:] * held[:, None]).sum(axis=2)).sum(axis=1)
        return np.sqrt(np.maximum(variance + covariance[:, RATE_SUM, RATE_SUM], 0))
