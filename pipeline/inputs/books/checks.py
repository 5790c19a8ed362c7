"""What a policy must satisfy to be valued, and the defaults of its blank cells."""

from collections.abc import Sequence

import numpy as np

from pipeline.inputs.books.rejections import Rejections
from pipeline.inputs.keys.columns import fund_columns
from pipeline.inputs.reading.spool import in_turn
from pricers.terms.bases import BASES
from pricers.terms.basis import Basis
from pricers.terms.market import Market
from pricers.terms.mortality import LifeTable, MeanReverting, Mortality, NoMortality, TableMortality
from pricers.terms.spec import LONGEST_TERM, OLDEST_AGE, Flags, Floats, Ints

Numbers = dict[str, Floats]  # by column, NaN where blank


def fill_defaults(market: Market, numbers: Numbers, rejections: Rejections) -> None:
    """Those that do not depend on the policy's basis."""
    reason = "issue_age is blank; expected an age or a birth_date"
    rejections.add(np.isnan(numbers["issue_age"]), "issue_age", reason)
    for column, default in {"duration_months": 0, "equity_share": 1, "count": 1}.items():
        numbers[column][np.isnan(numbers[column])] = default
    _check_account(market, numbers, rejections)


def check_policies(
    of_variants: Sequence[Basis],
    which: Ints,
    numbers: Numbers,
    sexes: dict[str, Ints],
    rejections: Rejections,
) -> None:
    """Fills in `numbers` and rejects rows. Each row's basis and sexes are places in their lists, -1 where blank."""
    _check_bases(of_variants, which, numbers, rejections)
    age, last_month = _check_term(of_variants, which, numbers, rejections)
    mortalities = [basis.mortality for basis in of_variants]
    same = np.array([mortalities.index(each) for each in mortalities], dtype=int)
    at_maturity = age + last_month / 12
    for first in np.unique(same):
        _check_lives(mortalities[first], same[which] == first, at_maturity, numbers, sexes, rejections)


def _check_account(market: Market, numbers: Numbers, rejections: Rejections) -> None:
    account, share = numbers["account_value"], numbers["equity_share"]
    if funds := [numbers[column] for column in fund_columns(market)]:
        total = sum(map(np.nan_to_num, in_turn(funds)), np.zeros_like(account))
        filled = np.any([~np.isnan(fund) for fund in in_turn(funds)], axis=0)
        # Exports write zeros for the funds of a policy that holds none.
        in_funds = filled & ~((total == 0) & (account > 0) & ("equity" in market.all_indices))
        rounding = 0.005 * (len(funds) + 1) + 1e-9 * total
        rejections.add(
            in_funds & (np.abs(account - total) > rounding),
            "account_value",
            lambda at: (
                f"account_value is {account[at]:,.2f}; expected the sum of the funds, {total[at]:,.2f}"
            ),
        )
        rejections.add(
            in_funds & (share != 1),
            "equity_share",
            lambda at: f"equity_share is {share[at]:g}; expected 1 or blank for a policy in funds",
        )
        np.copyto(account, total, where=in_funds)
        for fund in in_turn(funds):
            fund[:] = np.where(in_funds, np.nan_to_num(fund), np.nan)
    else:
        in_funds = np.zeros(len(account), dtype=bool)
    if "equity" not in market.all_indices:
        reason = (
            "the policy holds no funds; expected an amount in a fund_ column, as the market has no equity"
        )
        rejections.add(~in_funds, "account_value", reason)
    reason = "account_value is blank; expected an amount, zero or more"
    rejections.add(np.isnan(account), "account_value", reason)


def _check_bases(of_variants: Sequence[Basis], which: Ints, numbers: Numbers, rejections: Rejections) -> None:
    is_new = numbers["duration_months"] == 0
    for base in BASES:
        needed = np.array([base in basis.followed_bases for basis in of_variants])[which]
        if base not in numbers and not needed.any():
            continue
        numbers.setdefault(base, np.full(len(which), np.nan))
        np.copyto(numbers[base], numbers["account_value"], where=is_new & np.isnan(numbers[base]))
        reason = f"{base} is blank; expected an amount, as the product uses it and the policy is not new"
        rejections.add(needed & np.isnan(numbers[base]), base, reason)


def _check_term(
    of_variants: Sequence[Basis], which: Ints, numbers: Numbers, rejections: Rejections
) -> tuple[Ints, Ints]:
    """Returns the issue age that each policy's terms go by, and the policy month of its last settlement."""
    years = numbers["term_years"]
    own_term = np.round(12 * years)
    rejections.add(
        np.abs(12 * years - own_term) > 0.05,
        "term_years",
        lambda at: f"term_years is {years[at]:g}; expected a whole number of months, such as 10.25",
    )
    numbers["term_years"] = own_term / 12
    age, duration = (
        np.nan_to_num(numbers[column]).astype(np.int64) for column in ("issue_age", "duration_months")
    )
    last = np.zeros_like(age)
    for place, basis in enumerate(of_variants):
        rows = np.flatnonzero(which == place)
        age[rows] = basis.product.governing_age(age[rows], numbers["joint_issue_age"][rows])
        term = np.where(np.isnan(own_term[rows]), basis.product.term_months(age[rows]), own_term[rows])
        ends = basis.product.last_month(age[rows], duration[rows], term.astype(np.int64))
        last[rows] = np.where(term > 0, ends, 0)
    rejections.add(
        last <= 0,
        "issue_age",
        lambda at: f"issue_age is {age[at]}; expected less than the product's maturity_age",
    )
    rejections.add(
        duration >= last,
        "duration_months",
        lambda at: (
            f"the policy has matured: duration_months is {duration[at]}; expected less than {last[at]}"
        ),
    )
    reason = f"the term is too long; expected at most {LONGEST_TERM} years"
    rejections.add(last > 12 * LONGEST_TERM, "term_years", reason)
    return age, last


def _check_lives(
    mortality: Mortality,
    rows: Flags,
    at_maturity: Floats,
    numbers: Numbers,
    sexes: dict[str, Ints],
    rejections: Rejections,
) -> None:
    is_joint = ~np.isnan(numbers["joint_issue_age"])
    reason = "joint_issue_age is blank; expected an age or a joint_birth_date, as joint_sex is given"
    rejections.add(rows & ~is_joint & (sexes["joint_sex"] >= 0), "joint_issue_age", reason)
    if isinstance(mortality, MeanReverting):
        reason = "the policy has a second life; expected a single life under mean_reverting mortality"
        rejections.add(rows & is_joint, "joint_issue_age", reason)
    if isinstance(mortality, TableMortality):
        for column, sex in {"issue_age": "sex", "joint_issue_age": "joint_sex"}.items():
            reason = f"{sex} is blank; expected male or female, for the mortality table"
            rejections.add(rows & ~np.isnan(numbers[column]) & (sexes[sex] < 0), sex, reason)
            for place, table in enumerate((mortality.male, mortality.female)):
                _check_ages(table, rows & (sexes[sex] == place), column, numbers, rejections)
    if not isinstance(mortality, NoMortality):
        rejections.add(
            rows & (at_maturity > OLDEST_AGE + 1),
            "issue_age",
            lambda at: f"the policy matures at age {at_maturity[at]:g}; expected at most {OLDEST_AGE + 1}",
        )


def _check_ages(table: LifeTable, rows: Flags, column: str, numbers: Numbers, rejections: Rejections) -> None:
    age = numbers[column]
    attained = age + numbers["duration_months"] // 12
    # Select rates may carry a young life up to the first ultimate age.
    carried = [
        young
        for young, rates in table.select.items()
        if len(rates) >= table.first_age - young and None not in rates[: table.first_age - young]
    ]
    too_young = (age < table.first_age) & ~np.isin(age, carried)
    rejections.add(
        rows & (too_young | (attained > table.last_age)),
        column,
        lambda at: (
            f"{column} is {age[at]:g} and the attained age {attained[at]:g}; "
            f"expected both within the mortality table, {table.first_age} to {table.last_age}"
        ),
    )
