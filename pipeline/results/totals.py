"""The tables of a run's results: one row for each policy, and the totals."""

from functools import partial

import numpy as np
import pandas as pd

from pipeline.inputs.reading.spool import let_go, spooled
from pipeline.planning.gathering import Gathered
from pipeline.planning.plan import Plan
from pipeline.planning.pricing import STRESS
from pipeline.result_columns import MEASURES
from pricers.engines.estimates import Estimates, error, value
from pricers.measures.greeks import greek_names
from pricers.terms.spec import Flags, Floats


def valued_rows(gathered: Gathered) -> Flags:
    valued = np.ones(gathered.policies, dtype=bool)
    for failure in gathered.failed:
        valued[failure.rows] = False
    return valued


def _measure_names(plan: Plan) -> list[str]:
    file = plan.run.file
    return [
        *MEASURES,
        *(greek_names(plan.run.market, file.greeks.key_rates) if "greeks" in file.measures else ()),
    ]


def policy_table(plan: Plan, gathered: Gathered) -> pd.DataFrame:
    """The same columns and types whatever was asked for; a measure that was not is null."""
    null, found = np.full(gathered.policies, np.nan), gathered.columns
    columns = {"attributed_fee_ratio": found.get("attributed_fee_ratio", null)}
    for name in _measure_names(plan):
        columns |= {name: found.get(name, null), f"{name}_error": found.get(f"{name}_error", null)}
        if name == "fair_fee":
            columns["fair_fee_status"] = pd.array(found.get("fair_fee_status", null), dtype="str")
    known = plan.policies
    bands = {name: known[name].cat for name in ("age_band", "moneyness_band")}
    columns |= spooled(
        (name, each.categories.array.take(each.codes.to_numpy())) for name, each in bands.items()
    )
    table = pd.DataFrame({name: known[name] for name in known} | columns, index=known.index, copy=False)
    return table[valued_rows(gathered)] if gathered.failed else table


def _added(plan: Plan, valued: Flags, amounts: Floats | Flags) -> Floats:
    """By group. In the order of the ids, so that no total depends on how the book was cut into batches."""
    let_go()
    weights = np.where(valued, np.nan_to_num(amounts), 0.0)
    return np.sum(
        [np.bincount(grouping, weights, minlength=len(plan.groups)) for grouping in plan.totals.T], 0, float
    )


def _estimates(plan: Plan, gathered: Gathered, name: str, weight: Floats | float = 1.0) -> Estimates:
    totals = _added(plan, valued_rows(gathered), gathered.columns[name] * weight)
    return np.column_stack([totals, gathered.sums[name][:, 1:]])


def summary_table(plan: Plan, gathered: Gathered) -> pd.DataFrame:
    """Fees are averages weighted by account over the policies with a fair fee; the probability is by count."""
    valued, policies, size = valued_rows(gathered), plan.policies, len(plan.groups)

    total = partial(_added, plan, valued)

    def averaged(sums: Floats, weights: Floats) -> Floats:
        return np.divide(sums, weights, out=np.full(size, np.nan), where=weights > 0)

    count = policies["count"].to_numpy()
    account = count * policies["account_value"].to_numpy()
    has_fee = ~np.isnan(gathered.columns["fair_fee"]) if "fair_fee" in gathered.columns else valued
    weights = {"fair_fee": total(account * has_fee), "exercise_probability": total(count)}
    columns = {
        "policies": total(valued).astype(np.int64),
        "count": total(count),
        "account_value": total(account),
        "net_amount_at_risk": total(policies["net_amount_at_risk"].to_numpy()),
        "attained_age": averaged(total(account * policies["attained_age"].to_numpy()), total(account)),
        "charged_fee": averaged(
            total(account * has_fee * policies["charged_fee"].to_numpy()), weights["fair_fee"]
        ),
        "no_fair_fee": pd.array(
            total(~has_fee) if "fair_fee" in gathered.columns else [None] * size, dtype="Int64"
        ),
    }
    by_policy = {"fair_fee": account, "exercise_probability": count}
    measured = (name for name in _measure_names(plan) if name in gathered.sums)
    sums = {name: _estimates(plan, gathered, name, by_policy.get(name, 1.0)) for name in measured}
    if (
        "optimal_cost" in sums
    ):  # a product without optimal holders has no such figures, so these have no total
        lacking = np.isnan(gathered.columns["optimal_cost"])
        sums |= {
            name: np.where(total(lacking)[:, None] > 0, np.nan, sums[name])
            for name in ("reserve_assumed", "reserve_optimal")
        }
    for name in _measure_names(plan):
        pair = (value(sums[name]), error(sums[name])) if name in sums else (np.full(size, np.nan),) * 2
        for column, each in zip((name, f"{name}_error"), pair, strict=True):
            columns[column] = averaged(each, weights[name]) if name in weights else each
    if "market_risk_benefit" in sums:
        benefit = gathered.columns["market_risk_benefit"]
        columns |= {"liability": total(np.maximum(benefit, 0)), "asset": total(np.maximum(-benefit, 0))}
    else:
        columns |= dict.fromkeys(("liability", "asset"), np.full(size, np.nan))
    table = pd.concat([plan.groups, pd.DataFrame(columns)], axis=1)
    return table[(table["policies"] > 0) | (table["by"] == "book")].reset_index(drop=True)


def failed_table(plan: Plan, gathered: Gathered) -> pd.DataFrame:
    parts = []
    for each in gathered.failed:
        policies = plan.policies.iloc[each.rows]
        accounts = policies["account_value"] * policies["count"]
        parts.append(policies[["policy_id", "product"]].assign(reason=each.reason, account_value=accounts))
    return pd.concat(parts).sort_values("policy_id", ignore_index=True)


def stress_tables(plan: Plan, gathered: Gathered) -> dict[str, pd.DataFrame]:
    """For the book, and for each product that has a valued policy."""
    names, groups = list(plan.run.stresses), plan.groups
    valued = plan.policies["product"][valued_rows(gathered)].unique()
    products = groups["group"][(groups["by"] == "product") & groups["group"].isin(valued)]
    found = {
        name: _estimates(plan, gathered, name) for name in ("reserve", *(STRESS + each for each in names))
    }

    def table(totals: list[int], **labels: list[str]) -> pd.DataFrame:
        changes = np.concatenate([found[STRESS + name][totals] for name in names])
        stressed = np.tile(found["reserve"][totals], (len(names), 1)) + changes
        return pd.DataFrame(
            {"stress": [name for name in names for _ in totals], **labels}
            | {"reserve": value(stressed), "reserve_error": error(stressed)}
            | {"change": value(changes), "change_error": error(changes)}
        )

    by_product = table(list(products.index), product=list(products) * len(names))
    return {"stresses": table([0]), "stresses_by_product": by_product}
