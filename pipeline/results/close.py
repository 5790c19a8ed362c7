"""The roll-forward of the market risk benefit, in the lines of ASC 944-40-55-13K."""

from datetime import date

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.planning.pricing import Executor, in_process
from pipeline.results.close_moves import EXPECTED, MOVES, moves
from pipeline.results.contents import Results
from pipeline.results.history import History, as_previous
from pipeline.results.store import read_results
from pipeline.watching import followed

OPENING = ("opening balance", "opening own credit", "opening balance before own credit")
CLOSING = ("closing balance before own credit", "closing own credit", "closing balance")


def in_order(earlier: Results, later: Results) -> bool:
    first, last = (each.manifest["valuation_date"] for each in (earlier, later))
    return not (first and last and first > last)


def roll_forward(earlier: Results, later: Results, execute: Executor = in_process) -> pd.DataFrame:
    """Each line, for the book and then for each product. `expected` marks amounts that are not actual ones."""
    for each in (earlier, later):
        if each.manifest["status"] != "complete":
            name = each.manifest["valuation_date"] or each.manifest["name"]
            raise InputError(f"the run of {name} is incomplete; what it left out would count as behaviour")
    if not in_order(earlier, later):
        first, last = (each.manifest["valuation_date"] for each in (earlier, later))
        raise InputError(
            f"the earlier run is of {first}, and the later one of {last}; give them the other way round"
        )
    return _table(earlier, later, moves(earlier, later, execute))


def over_nights(history: History, first: date | None, last: date | None) -> pd.DataFrame:
    """The sum of each night's own, which is worked out only if it is not stored. Incomplete nights are passed over."""
    days = [day for day in sorted(history.days()) if (first or day) <= day <= (last or day)]
    days = [day for day in days if (history.manifest(day) or {}).get("status") == "complete"]
    for day in {first, last} - {None, *days}:
        raise InputError(
            f"{history.location} has no complete night of {day}; expected one for each end of the range"
        )
    if len(days) < 2:
        raise InputError(
            f"{history.location} has {len(days)} complete nights; expected two or more, or two folders of results"
        )
    opening = earlier = read_results(history.night(days[0]))
    parts = []
    for day in followed("close", days[1:]):
        later = read_results(history.night(day))
        fresh = "roll_forward" in later.tables and later.manifest.get("previous") == as_previous(earlier)
        table = later.tables["roll_forward"] if fresh else roll_forward(earlier, later)
        parts.append(table[table["line"].isin(MOVES)].set_index(["by", "group", "line"]))
        earlier = later
    # Nights share their scenarios, so their errors are taken to add up.
    between = pd.concat(parts)[["amount", "amount_error"]].groupby(level=[0, 1, 2]).sum()
    return _table(opening, later, between)


def _table(earlier: Results, later: Results, between: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for by, group in sorted({*between.index.droplevel("line"), ("book", "all")}):
        before, after = (_total(each, by, group) for each in (earlier, later))
        lines = dict(zip(OPENING, _balances(before)[::-1], strict=True))
        lines |= {line: tuple(between.loc[by, group, line]) for line in MOVES}
        lines |= dict(zip(CLOSING, _balances(after), strict=True))
        lines["net amount at risk"] = np.nan_to_num(after["net_amount_at_risk"]), 0.0
        lines["average attained age"] = after["attained_age"], 0.0
        rows += [(by, group, line, *figures, line in EXPECTED) for line, figures in lines.items()]
    return pd.DataFrame(rows, columns=["by", "group", "line", "amount", "amount_error", "expected"])


def _total(results: Results, by: str, group: str) -> pd.Series:
    """Blank for a product that the run does not have."""
    figures = results.summary.set_index(["by", "group"]).select_dtypes("number").astype(float)
    return figures.reindex([(by, group)]).iloc[0]


def _balances(total: pd.Series) -> list[tuple[float, float]]:
    """Before own credit, that, and after it. A run without `mrb` has none."""
    names = ["reserve", "reserve_error", "own_credit_effect", "own_credit_effect_error"]
    before, error, credit, credit_error = np.nan_to_num(total[names].to_numpy(float))
    return [(before, error), (credit, credit_error), (before + credit, np.hypot(error, credit_error))]
