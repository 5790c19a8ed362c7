"""Exact sums."""

import math
from functools import reduce

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pipeline.planning.adding import added, term

AMOUNTS = st.floats(-1e14, 1e14) | st.floats(-1e-6, 1e-6)


@given(st.lists(AMOUNTS, min_size=2, max_size=40), st.randoms())
def test_a_sum_is_exact_in_any_order_and_grouping(amounts, random):
    sums = [term(each) for each in amounts]
    exact = math.fsum(each[0] for each in sums)
    assert reduce(added, sums)[0] == exact
    while len(sums) > 1:
        random.shuffle(sums)
        sums.append(added(sums.pop(), sums.pop()))
    assert sums[0][0] == exact
    assert abs(exact - math.fsum(amounts)) <= 1e-15 * (len(amounts) + abs(exact))


def test_a_shorter_sum_has_nothing_in_the_later_months():
    assert added(term(np.ones((1, 2))), term(np.ones((2, 2))))[0].tolist() == [[2, 2], [1, 1]]
