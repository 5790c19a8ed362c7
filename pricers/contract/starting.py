"""When each policy's instalments start and at what rate, as far as that is known today."""

from typing import NamedTuple

import numpy as np

from pricers.terms.basis import Basis
from pricers.terms.policies import Policies
from pricers.terms.product import MONTHS_BETWEEN
from pricers.terms.spec import Flags, Floats, Ints


class Starting(NamedTuple):
    """By policy."""

    year: Ints  # the first with instalments, or in which they may start
    first_month: Ints  # that year's first instalment date
    rate: Floats  # for a start in that year
    undecided: Flags  # whether the start is left to chance
    drawing: Flags  # whether an instalment has been paid by today

    @staticmethod
    def of(basis: Basis, policies: Policies) -> "Starting":
        """A holder past a known first date is taken to have started then."""
        guarantee = basis.product.withdrawal_guarantee
        assert guarantee
        locked = (policies.withdrawal_rate > 0) & (guarantee.kind == "lifetime")
        year = np.select([locked, policies.start_year > 0], [1, policies.start_year], guarantee.first_year)
        first_month = 12 * (year - 1) + MONTHS_BETWEEN[guarantee.timing]
        rate = np.where(
            locked, policies.withdrawal_rate, guarantee.rate_at(policies.issue_age + first_month / 12)
        )
        undecided = basis.starts_by_chance & ~locked & (policies.start_year == 0)
        drawing = locked | (~undecided & (policies.duration >= first_month))
        return Starting(year, first_month, rate, undecided, drawing)
