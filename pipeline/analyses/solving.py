"""Finding the value of one key at which a book breaks even."""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import zip_longest
from typing import Literal, NamedTuple

import pandas as pd

from pipeline.analyses.revaluation import totals_with, warn_of
from pipeline.errors import InputError, RunError
from pipeline.inputs import Run, read_book
from pipeline.watching import followed

Target = Literal["rider", "premium"]
SIDES = {"rider": ("guarantee_value", "fee_value"), "premium": ("contract_value", "account_value")}

_SHOWN = ("account_value", "contract_value", "guarantee_value", "fee_value")
_DOUBLINGS = 12  # of the distance from the key's present value
_HALVINGS = 8  # of the distance to the edge of what the key allows


class Solution(NamedTuple):
    solution: float
    solution_error: float  # from the engines' errors
    key: str
    target: str
    gap: float  # what is left: next to nothing, unless the key takes whole numbers only
    totals: dict[str, float]


class NoRoot(RunError):
    """Nothing in the range that was tried breaks even."""


def solve(run: Run, key: str, target: Target = "rider") -> Solution:
    """The root nearest the key's present value."""
    from scipy.optimize import brentq

    start, whole_numbers = _present_value(run, key)
    cost, income = SIDES[target]
    warn_of([run])

    @cache
    def totals(x: float) -> pd.Series:
        (found,) = (totals_with(run, {key: each}, ["value"]) for each in followed(f"try {x:.6g}", [x]))
        return found

    def gap(x: float) -> float:
        at = totals(round(x) if whole_numbers else x)
        return float(at[cost] - at[income])

    if not totals(start)["count"]:
        raise InputError(f"{run.name}: every count is 0, so any value breaks even; expected policies")
    step = 1 if whole_numbers else max(abs(start) / 4, 0.002)
    low, high = _bracket(gap, start, step, f"{cost} less {income}", key)
    root = low if low == high else brentq(gap, low, high, xtol=0.4 if whole_numbers else 1e-8 * step)
    if whole_numbers:
        near = range(max(round(root) - 1, round(low)), min(round(root) + 1, round(high)) + 1)
        root = min(near, key=lambda x: abs(gap(x)))
    at = totals(root)
    slope = abs(gap(high) - gap(low)) / (high - low) if high > low else float("inf")
    uncertainty = float(at[f"{cost}_error"] + at.get(f"{income}_error", 0.0)) / slope
    shown = {name: float(at[name]) for name in _SHOWN}
    return Solution(root, uncertainty, key, target, gap(root), shown)


def _present_value(run: Run, key: str) -> tuple[float, bool]:
    """And whether the key takes only whole numbers."""
    parts = key.split(".")
    if parts[0] == "portfolio" and len(parts) == 3 and isinstance(run.file.portfolio, list):
        book = read_book(run).policies
        if parts[1].isdecimal() and int(parts[1]) < len(book) and parts[2] in book.select_dtypes("number"):
            found = book[parts[2]].iloc[int(parts[1])].item()
            return _start(run, key, None if pd.isna(found) else found)
    return _start(run, key, run.lookup(key))


def _start(run: Run, key: str, found: object) -> tuple[float, bool]:
    if isinstance(found, bool) or not isinstance(found, int | float):
        raise InputError(
            f"{run.name}: {key} is {found!r:.60}; expected a number to start from, which --set can give"
        )
    return found, isinstance(found, int)


def _outward(gap: Callable[[float], float], start: float, step: float) -> Iterator[float]:
    """Ever further in one direction, closing in on the edge once the key is refused."""
    reached, refused, halvings = start, None, 0
    for doubling in range(_DOUBLINGS + _HALVINGS):
        if halvings == _HALVINGS or (refused is None and doubling == _DOUBLINGS):
            return
        x = start + step * 2**doubling if refused is None else (reached + refused) / 2
        if refused is not None and reached * refused < 0:
            x = 0.0  # the commonest edge
        halvings += refused is not None
        try:
            gap(x)
        except InputError:
            refused = x
        else:
            reached = x
            yield x


def _bracket(
    gap: Callable[[float], float], start: float, step: float, what: str, key: str
) -> tuple[float, float]:
    if gap(start) == 0:
        return start, start
    last = [start, start]
    for pair in zip_longest(_outward(gap, start, -step), _outward(gap, start, step)):
        for side, x in enumerate(pair):
            if x is not None:
                if gap(x) * gap(last[side]) <= 0:
                    return min(x, last[side]), max(x, last[side])
                last[side] = x
    found = " and ".join(f"{gap(x):,.6g} at {x:.6g}" for x in last)
    sign = "positive" if gap(start) > 0 else "negative"
    raise NoRoot(
        f"no root: tried {key} from {last[0]:.6g} to {last[1]:.6g}, and {what} stayed {sign}: {found}"
    )
