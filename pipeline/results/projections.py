"""The tables that follow a book through time or through scenarios."""

import numpy as np
import pandas as pd

from pipeline.inputs import Run
from pipeline.planning.real_worlds import real_world, scenario_ids
from pricers.contract.ledger import ACCOUNT, FORFEITED, IN_FORCE, KINDS
from pricers.measures.tail import Projection, tail_expectation
from pricers.terms.basis import GivenScenarios
from pricers.terms.spec import Floats


def yearly_cash_flows(monthly: Floats) -> pd.DataFrame:
    """From each month's present values and amounts."""
    years = -(-len(monthly) // 12)
    present, amounts = np.pad(monthly, ((0, 12 * years - len(monthly)), (0, 0), (0, 0))).transpose(1, 0, 2)
    columns = {
        "year": np.arange(1, years + 1),
        "in_force": present[11::12, IN_FORCE],
        "account_value": amounts[11::12, ACCOUNT],
    }
    for prefix, by_month in (("", amounts), ("pv_", present)):
        by_year = by_month.reshape(years, 12, -1).sum(axis=1)
        columns |= {prefix + name: by_year[:, kind] for kind, name in enumerate(KINDS[:FORFEITED])}
    return pd.DataFrame(columns)


def cash_flow_table(flows: dict[str, Floats]) -> pd.DataFrame:
    tables = {name: yearly_cash_flows(each) for name, each in sorted(flows.items())}
    return pd.concat(tables, names=["product", None]).reset_index("product").reset_index(drop=True)


def tail_tables(run: Run, projection: Projection) -> dict[str, pd.DataFrame]:
    assert run.file.tail
    ids = scenario_ids(real_world(run, next(iter(run.bases.values()))))
    reserves, unfloored = projection.reserves()[: len(ids)], projection.reserves_before_floor()[: len(ids)]
    rows = [
        (level, *tail_expectation(reserves, level), projection.surrender_value)
        for level in run.file.tail.levels
    ]
    return {
        "tail": pd.DataFrame({"scenario": ids, "scenario_reserve": reserves, "before_floor": unfloored}),
        "cte": pd.DataFrame(rows, columns=["level", "cte", "cte_error", "surrender_value"]),
    }


def scenario_table(scenarios: GivenScenarios) -> pd.DataFrame:
    """In the layout of a scenario file."""
    count, months = scenarios.rate.shape
    keys = {"scenario": np.repeat(scenarios.ids, months), "month": np.tile(np.arange(1, months + 1), count)}
    series = {"rate": scenarios.rate} | scenarios.returns
    return pd.DataFrame(keys | {name: each.ravel() for name, each in series.items()})


def stored_scenarios(table: pd.DataFrame) -> GivenScenarios:
    """The reverse of `scenario_table`."""
    months = int(table["month"].max())
    series = table.columns.drop(["scenario", "month"])
    arrays = {name: table[name].to_numpy().reshape(-1, months) for name in series}
    return GivenScenarios(arrays.pop("rate"), arrays, tuple(table["scenario"].iloc[::months]))
