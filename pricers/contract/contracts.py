"""Policies compiled on a basis: what an engine is asked to value."""

from dataclasses import dataclass, replace
from typing import Any

from pricers.contract.compiler import compile_schedule, holdings
from pricers.contract.schedule import Holdings, Schedule
from pricers.terms.basis import Basis
from pricers.terms.policies import Policies
from pricers.terms.spec import Flags, Ints


@dataclass(frozen=True)
class Contracts:
    basis: Basis
    policies: Policies
    schedule: Schedule
    refinement: Ints | None = None  # pins the PDE's grids, so that a revaluation differs by its change alone
    money_only: bool = False  # only the guarantee and the fees are wanted, which saves the PDE work

    @staticmethod
    def compile(basis: Basis, policies: Policies) -> "Contracts":
        return Contracts(basis, policies, compile_schedule(basis, policies))

    def __len__(self) -> int:
        return len(self.policies)

    def __getitem__(self, rows: Ints | Flags | slice) -> "Contracts":
        old = self.schedule
        by_policy = old._fields[old._fields.index("cohort") :]
        schedule = old._replace(**{name: getattr(old, name)[rows] for name in by_policy})
        refinement = None if self.refinement is None else self.refinement[rows]
        return replace(self, policies=self.policies[rows], schedule=schedule, refinement=refinement)

    def on(self, basis: Basis) -> "Contracts":
        """The same policies on another basis."""
        return replace(self, basis=basis, schedule=compile_schedule(basis, self.policies))

    def holding(self, **amounts: Any) -> "Contracts":
        """With other accounts, funds or rider fees, none of which the schedule depends on."""
        return replace(self, policies=self.policies.replace(**amounts))

    def start(self, by_count: bool = False) -> Holdings:
        return holdings(self.basis, self.schedule, self.policies, self.policies.count if by_count else None)
