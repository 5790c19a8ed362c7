"""Which of an extract's columns holds each of ours: by its header if its cells agree, or else by its cells."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import numpy as np

from pipeline.drafting.extract import Field
from pipeline.drafting.vocabulary import FUND, HEADERS, SEX_CODES, rank
from pipeline.inputs.keys.columns import DATES, NUMBERS, SEXES
from pipeline.inputs.tabular.cells import folded, simplified

MOST_CODES = 200


class Match(NamedTuple):
    field: Field
    why: str  # empty where the header is our own name, which is no guess


def matches(fields: list[Field]) -> dict[str, Match]:
    found, free = dict[str, Match](), list(fields)
    for column in HEADERS:
        ranks = {each: place for each in free if (place := rank(each.header, column)) is not None}
        likely = sorted(
            (each for each in ranks if not ranks[each] or _could_hold(each, column)), key=ranks.__getitem__
        )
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


def _could_hold(field: Field, column: str) -> bool:
    if column in NUMBERS:
        return field.numbers is not None
    if column in (*DATES, "valuation_date"):
        return field.days is not None
    if column == "status":  # as against a state of the union
        return len(field.codes) <= MOST_CODES and not simplified(field.header).endswith("state")
    return (
        2 * len(field.codes) > len(field.texts) if column == "policy_id" else len(field.codes) <= MOST_CODES
    )


def _funds(free: list[Field], account: Match | None) -> dict[str, Match]:
    """Those that look like amounts in funds, if they add up to any account."""
    amounts = {each: each.numbers for each in free if FUND.match(each.header) and each.numbers is not None}
    why = "by its header"
    if amounts and account and (accounts := account.field.numbers) is not None:
        adds_up = np.abs(np.nansum(list(amounts.values()), axis=0) - accounts) <= 0.01 * len(amounts)
        amounts, why = amounts if adds_up.mean() > 0.5 else {}, "the funds add up to the account"
    names = (f"fund_{simplified(each.header).removeprefix('fund')}" for each in amounts)
    return {name: Match(each, why) for name, each in zip(names, amounts, strict=True)}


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
    days = {each: day for each in free if each.is_written_as_dates and (day := each.usual_day)}
    for each in sorted(days, key=days.__getitem__):
        years = date.today().year - days[each].year
        if lacks("birth_date", "issue_age") and years >= 35:
            yield "birth_date", each, "its dates are the earliest"
        elif lacks("issue_date", "duration_months") and 0 <= years < 35:
            yield "issue_date", each, "its dates are recent"
