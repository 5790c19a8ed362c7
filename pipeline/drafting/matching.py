"""Which of an extract's columns holds each of ours: by its header if its cells agree, or else by its cells."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import numpy as np

from pipeline.drafting.extract import Field
from pipeline.drafting.vocabulary import FUND, HEADERS, SEX_CODES, rank
from pipeline.inputs.keys.columns import DATES, NUMBERS, SEXES
from pipeline.inputs.tabular.cells import folded, simplified
from pricers.terms.spec import Floats

MOST_CODES = 200


class Match(NamedTuple):
    field: Field
    why: str  # empty where the header is our own name, which is no guess


def matches(fields: list[Field]) -> dict[str, Match]:
    found, free = dict[str, Match](), list(fields)
    for column in HEADERS:
        ranks = {each: place for each in free if (place := rank(each.header, column)) is not None}
        likely = [
            each for each in sorted(ranks, key=ranks.__getitem__) if not (ranks[each] and doubt(each, column))
        ]
        if likely:
            rivals = "".join(f"; or is it {each.header}?" for each in likely[1:2])
            found[column] = Match(likely[0], f"by its header{rivals}" if ranks[likely[0]] else "")
            free.remove(likely[0])
    funds = _funds(free, found.get("account_value"))
    free = [each for each in free if each not in {match.field for match in funds.values()}]
    for column, field, why in _by_cells(free, found):
        found[column] = Match(field, why)
        free.remove(field)
    return found | funds


def doubt(field: Field, column: str) -> str | None:
    """What its cells have against a header that suggests this column."""
    if column in NUMBERS:
        if field.numbers is None:
            return "is not numbers"
        is_beyond = is_large(field, column) and field.usual_size > 100 * NUMBERS[column].high
        return "is too large even for percentages" if is_beyond else None
    if column in (*DATES, "valuation_date"):
        return None if field.order else "is not dates; if it counts days, add --set date_origin=sas or unix"
    if column == "policy_id":
        return None if 2 * len(field.codes) > len(field.texts) else "repeats its ids"
    if simplified(field.header).endswith("state"):  # as of the union
        return "may be a place"
    return f"has over {MOST_CODES} codes" if len(field.codes) > MOST_CODES else None


def is_large(field: Field, column: str) -> bool:
    """Whether a rate's figures are too large for decimals."""
    usual = NUMBERS[column].usual
    return bool(usual and field.usual_size > usual[1])


def _funds(free: list[Field], account: Match | None) -> dict[str, Match]:
    """Those that look like amounts in funds, if they add up to any account and not to a whole."""
    amounts = {each: each.numbers for each in free if FUND.match(each.header) and each.numbers is not None}
    if not amounts:
        return {}
    total = np.nansum(list(amounts.values()), axis=0)

    def adds_up_to(sums: Floats | float | None) -> bool:
        return sums is not None and (np.abs(total - sums) <= 0.01 * len(amounts)).mean() > 0.5

    why = "the funds add up to the account" if account else "by its header"
    are_amounts = adds_up_to(account.field.numbers) if account else not (adds_up_to(1) or adds_up_to(100))
    if not are_amounts:
        return {}
    totals = [
        each for each, own in amounts.items() if len(amounts) > 2 and not account and adds_up_to(2 * own)
    ]
    parts = [each for each in amounts if each not in totals[-1:]]
    return {f"fund_{simplified(each.header).removeprefix('fund')}": Match(each, why) for each in parts}


def _by_cells(free: list[Field], found: dict[str, Match]) -> Iterator[tuple[str, Field, str]]:
    """For the columns that a book cannot do without. It sees what its caller has taken meanwhile."""

    def lacks(*columns: str) -> bool:
        return not found.keys() & set(columns)

    for each in free[:]:
        codes = set(map(folded, each.codes.index))
        if lacks("sex") and codes and codes <= {*SEXES, *SEX_CODES} - {"1", "2"}:
            yield "sex", each, "its cells look like sexes"
    for each in free[:1] if lacks("policy_id") else ():
        if len(each.codes) == len(each.texts) and not each.is_written_as_dates:
            yield "policy_id", each, "it comes first, and no two cells are alike"
    days = {each: day for each in free if each.is_written_as_dates and (day := each.usual_day())}
    for each in sorted(days, key=days.__getitem__):
        years = date.today().year - days[each].year
        if lacks("birth_date", "issue_age") and years >= 35:
            yield "birth_date", each, "its dates are the earliest"
        elif lacks("issue_date", "duration_months") and 0 <= years < 35:
            yield "issue_date", each, "its dates are recent"
