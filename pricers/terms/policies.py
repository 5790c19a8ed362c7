"""Policies of one product, column by column."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from pricers.terms.market import Market
from pricers.terms.product import Product
from pricers.terms.spec import Flags, Floats, Ints

SINGLE_LIFE = -1


@dataclass(frozen=True)
class Policies:
    issue_age: Ints
    duration: Ints  # months since issue
    term: Ints  # months from issue to maturity, or to the first renewal
    female: Flags
    joint_issue_age: Ints  # of the second life, or SINGLE_LIFE
    joint_female: Flags
    account: Floats
    benefit_base: Floats
    high_water: Floats
    death_base: Floats
    premium_base: Floats
    bonus_base: Floats
    equity_share: Floats
    in_funds: Flags  # whether the account is in funds, not in equity and cash
    fund_shares: Floats  # by policy and fund, adding up to 1
    management_fee: Floats
    rider_fee: Floats
    rollup: Floats  # NaN where the product's holds
    withdrawal_rate: Floats  # of lifetime instalments that have started; otherwise zero
    start_year: Ints  # of instalments; zero where the product or chance decides
    fee_ratio: Floats
    count: Floats
    unseen: Ints  # months by which it has been aged in a projection, with no news of its lives
    lot: Ints  # a hash of the id, which picks a policy's own paths

    def __len__(self) -> int:
        return len(self.account)

    def __getitem__(self, rows: Ints | Flags | slice) -> Self:
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(
            *(np.concatenate([getattr(each, column.name) for each in parts]) for column in fields(cls))
        )

    def replace(self, **changes: Any) -> Self:
        return replace(self, **changes)

    def exposures(self, market: Market) -> Floats:
        """By policy and index: the share of the account that follows it."""
        held = np.zeros((len(self), len(market.all_indices)))
        # Fund by fund, so that the order of the sum does not depend on the batch.
        for shares, mix in zip(self.fund_shares.T, market.fund_mixes, strict=True):
            held += np.outer(shares * self.in_funds, mix)
        held[:, 0] += self.equity_share * ~self.in_funds
        return held

    @property
    def last_seen(self) -> Ints:
        """The policy month of the book's own date."""
        return self.duration - self.unseen

    def months_left(self, product: Product) -> Ints:
        return product.last_month(self.issue_age, self.last_seen, self.term) - self.duration


def distinct(columns: Sequence[np.ndarray]) -> tuple[Ints, Ints]:
    """One row for each distinct combination of values, in sorted order, and each row's place among those."""
    keys = np.nan_to_num(np.array(columns, dtype=float), nan=np.inf)
    order = np.lexsort(keys[::-1])
    starts = np.ones(len(order), dtype=bool)
    starts[1:] = (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0)
    place = np.empty_like(order)
    place[order] = np.cumsum(starts) - 1
    return order[starts], place
