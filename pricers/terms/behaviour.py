"""What policyholders do."""

from collections.abc import Callable
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pricers.terms.spec import ByAge, ByYear, Multiple, Rate, Share, Spec, Years


class DynamicLapse(Spec):
    """Multiplies each lapse probability by `clip(1 - slope * (base / account - threshold), floor, cap)`."""

    slope: Multiple = 1.25
    """Of the multiplier, against base over account."""
    threshold: Multiple = 1.1
    """The base over account at which the multiplier is 1."""
    floor: Multiple = 0.5
    """Of the multiplier."""
    cap: Multiple = 1.0
    """Of the multiplier."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.floor > self.cap:
            raise ValueError("floor is above cap; expected floor <= cap")
        return self


class LapseTable(Spec):
    """Yearly lapse rates by moneyness band and surrender-charge period."""

    moneyness: tuple[Multiple, ...]
    """Base over account at which each band after the first starts."""
    during: tuple[Share, ...]
    """A rate for each band, while there are surrender charges."""
    first_year_after: tuple[Share, ...]
    """The same in the first year without them."""
    later: tuple[Share, ...]
    """The same afterwards, and throughout for a product without surrender charges."""

    @model_validator(mode="after")
    def _rectangular(self) -> Self:
        if any(low >= high for low, high in pairwise(self.moneyness)):
            raise ValueError("moneyness must rise from each band to the next")
        if any(len(row) != len(self.moneyness) + 1 for row in self.rows.values()):
            raise ValueError(f"each row needs {len(self.moneyness) + 1} rates, one for each band")
        return self

    @property
    def rows(self) -> dict[str, tuple[float, ...]]:
        return {"during": self.during, "first_year_after": self.first_year_after, "later": self.later}


class PresentValue(Spec):
    discount: Rate
    """The effective rate at which a living benefit's payments are discounted."""


class Lapse(Spec):
    rates: ByYear[Share] = (0.0,)
    """A year, by policy year; the last one repeats."""
    timing: Literal["monthly", "anniversary"] = "monthly"
    """When lapses happen."""
    dynamic: DynamicLapse | None = None
    """Damps lapses when the guarantee is in the money."""
    table: LapseTable | None = None
    """In place of `rates` and `dynamic`."""
    moneyness: PresentValue | None = None
    """Makes `dynamic` and `table` read a lifetime or income guarantee's present value, not its base."""
    while_withdrawing: Multiple = 1.0
    """Multiplies each lapse probability from the opening of the year in which instalments start."""

    @model_validator(mode="after")
    def _table_stands_alone(self) -> Self:
        if self.table and (self.dynamic or any(self.rates)):
            raise ValueError("a table replaces rates and dynamic; set those to null")
        return self

    @property
    def happens(self) -> bool:
        return self.table is not None or any(self.rates)

    def mapped(self, change: Callable[[float], float]) -> Self:
        """The same assumption with every yearly rate changed."""
        if self.table is None:
            return self.replace(rates=tuple(map(change, self.rates)))
        rows = {name: tuple(map(change, row)) for name, row in self.table.rows.items()}
        return self.replace(table=self.table.replace(**rows))


class AssumedWithdrawals(Spec):
    share_of_allowance: Multiple = 0.0
    """What is taken at each anniversary; above 1 there is an excess."""
    share_of_account: Share | ByAge[Share] = 0.0
    """In place of `share_of_allowance`: one share, or a table by age at the anniversary."""
    from_year: Years = 1
    """The first anniversary with either of those."""
    start: Share | ByAge[Share] | None = None
    """Under a lifetime guarantee: the yearly chance of starting instalments, or a table of that by age."""
    share_of_instalment: Share = 1.0
    """Under a lifetime guarantee: what is taken of each while the account lasts."""


class Behaviour(Spec):
    strategy: Literal["assumed", "optimal"] = "assumed"
    """Follow the assumptions here, or do whatever makes the contract worth most."""
    optimal_share: Share = 0.0
    """Under `assumed`: the share of holders who act optimally instead."""
    lapse: Lapse = Lapse()
    """Full surrenders."""
    withdrawals: AssumedWithdrawals = AssumedWithdrawals()
    """Use of the allowance, or of a lifetime guarantee."""
    annuitisation: Annotated[dict[Multiple, Share], Field(min_length=1)] | None = None
    """The share who take income at an anniversary, by income value over account, from each key up."""

    @property
    def optimal_weight(self) -> float:
        return 1.0 if self.strategy == "optimal" else self.optimal_share
