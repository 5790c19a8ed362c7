"""An attributed fee ratio is fixed once, and no later night works it out again."""

import numpy as np
import pandas as pd
import pytest

from pipeline import value_book
from pipeline.results.store import write_results
from tests.contracts import put_run

MRB = {"measures": ["value"], "mrb": {}, "products.p.fees.rider": 0.05}


def night(ids, volatility, previous=None, months=0, **columns):
    book = pd.DataFrame(
        {"policy_id": list(ids), "product": "p", "issue_age": 60, "account_value": 100.0} | columns
    )
    book = book.assign(benefit_base=100.0, duration_months=months)
    return value_book(put_run(), book, MRB | {"market.equity.volatility": volatility}, previous=previous)


def ratios(results):
    return dict(results.policies[["policy_id", "attributed_fee_ratio"]].to_numpy())


def test_ratios_are_carried_by_id_and_worked_out_for_new_business_alone(tmp_path):
    write_results(first := night("abc", 0.2), tmp_path)
    # The older policies need no market at issue, which the run does not have.
    second = night("dcba", 0.3, tmp_path, [0, 1, 1, 1], attributed_fee_ratio=[np.nan, 0.25, np.nan, np.nan])
    old, new = ratios(first)["a"], ratios(night("d", 0.3))["d"]
    assert old < new < 1
    assert ratios(second) == {"a": old, "b": old, "c": 0.25, "d": new}
    assert second.manifest["fee_ratios"] == {"given": 1, "carried": 2, "new": 1}
    policy = second.policies.iloc[0]
    assert policy["reserve"] == pytest.approx(policy["guarantee_value"] - old * policy["fee_value"])


def test_a_policy_that_misses_some_nights_comes_back_with_its_ratio():
    first = night("abc", 0.2)
    rejected_and_absent = night("ab", 0.3, first, account_value=[100.0, -1.0])
    back = night("abc", 0.4, night("a", 0.35, rejected_and_absent))
    assert ratios(back) == ratios(first)
    assert "absent_fee_ratios" not in back.tables


def test_results_without_the_benefit_have_no_ratios_to_carry():
    plain = value_book(put_run(policy_id="a"))
    assert ratios(night("a", 0.2, plain)) == ratios(night("a", 0.2)) != ratios(plain)


def test_ratios_outlast_a_night_without_the_benefit_and_do_not_enter_it():
    first = night("a", 0.2)
    plain = value_book(put_run(policy_id="a"), previous=first)
    assert ratios(plain) == {"a": 1}
    assert ratios(night("a", 0.4, plain)) == ratios(first)
