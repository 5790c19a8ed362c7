"""From a plan and its priced batches to the results."""

import math
import platform
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from typing import Any

import pandas as pd

from pipeline.inputs.assumptions.calibration import fit_records, quote_table
from pipeline.inputs.keys.run_file import SEGMENTED
from pipeline.planning.gathering import Gathered
from pipeline.planning.pilot import tolerances
from pipeline.planning.plan import Plan
from pipeline.results import projections, totals
from pipeline.results.contents import FATES, Results
from pipeline.results.fee_ratios import ratio_counts, ratio_tables
from pipeline.results.formats import FORMAT_VERSION
from pipeline.results.hedge_tables import hedge_tables, hedged_tail, misfit_warnings
from pricers.engines.estimates import gain_from_noise

_NOTICEABLE = 0.002
_PACKAGES = ("gmxb", "numpy", "scipy", "numba", "pandas", "pyarrow", "dask", "prefect")


@cache
def _versions() -> dict[str, str]:
    return {name: version(name) for name in _PACKAGES}


def total(plan: Plan, gathered: Gathered) -> Results:
    run, book, policies = plan.run, plan.book, totals.policy_table(plan, gathered)
    tables = {
        "policies": policies,
        "summary": totals.summary_table(plan, gathered),
        "rejected": book.rejected,
    }
    if run.file.include or len(book.excluded):
        tables["excluded"] = book.excluded
    if gathered.failed:
        tables["failed"] = totals.failed_table(plan, gathered)
    if gathered.cash_flows:
        tables["cashflows"] = projections.cash_flow_table(gathered.cash_flows)
    if run.stresses and gathered.sums:
        tables |= totals.stress_tables(plan, gathered)
    tail = gathered.tail
    if (job := plan.hedged) and gathered.hedge:
        tables |= hedge_tables(job, gathered.hedge)
        tail = hedged_tail(job, gathered.hedge, tail) if tail and "tail" in gathered.hedge else tail
    if tail:
        tables |= projections.tail_tables(run, tail)
    if plan.martingale is not None:
        tables["martingale"] = plan.martingale
    if run.calibrations:
        tables["calibration"] = quote_table(run.calibrations)
    tables |= ratio_tables(plan, policies)
    if scenarios := next(iter(run.bases.values())).scenarios:
        tables["scenarios"] = projections.scenario_table(scenarios)
    return Results(tables | {"policies": policies.reset_index(drop=True)}, _manifest(plan, gathered, tables))


def _accuracies(plan: Plan, summary: pd.DataFrame) -> Iterator[tuple[str | None, dict[str, Any]]]:
    """For each product with a tolerance of its own, and for the book."""
    for owner, (asked, products) in tolerances(plan).items():
        engine = plan.run.bases[products[0]].engine
        chosen = engine.model_dump(include={"paths", "paths_per_policy", "refinement"})
        rows = summary[(summary["by"] == "product") & (summary["group"] == owner)] if owner else summary[:1]
        for row in rows[rows["policies"] > 0].itertuples():
            reached = float(row.reserve_error / abs(row.reserve)) if row.reserve else 0.0
            yield owner, {"asked": asked, "reached": reached, **chosen}


def _split_by_noise(policies: pd.DataFrame, whole: pd.Series) -> Iterator[str]:
    if whole["liability"] + whole["asset"] > 0:
        gain = gain_from_noise(policies["market_risk_benefit"], policies["market_risk_benefit_error"]).sum()
        if gain > _NOTICEABLE * (whole["liability"] + whole["asset"]):
            yield (
                f"the policies' errors may add {gain:,.0f} to both the liabilities and the assets, which go by each "
                "policy's sign, though not to their net; for that split, give each policy more paths"
            )


def _manifest(plan: Plan, gathered: Gathered, tables: dict[str, pd.DataFrame]) -> dict[str, Any]:
    run, book, whole = plan.run, plan.book, tables["summary"].iloc[0]
    accuracies = dict(_accuracies(plan, tables["summary"]))
    warnings = [*plan.all_warnings, *_split_by_noise(tables["policies"], whole)]
    if len(checks := tables.get("hedge_checks", ())):
        warnings += misfit_warnings(run, checks)
    for product, each in accuracies.items():
        if each["reached"] > each["asked"]:
            key, reserve = (f"products.{product}.engine", "its") if product else ("engine", "the")
            warnings.append(
                f"{key}.tolerance asks for {each['asked']:.2g} of {reserve} reserve, "
                f"and the run reached {each['reached']:.2g}"
            )
    left_out = {
        fate: float(tables[fate]["account_value"].sum()) if fate in tables else 0.0 for fate in FATES[1:]
    }
    accounts, resolved = {"valued": float(whole["account_value"])} | left_out, run.resolved()

    def changed_under(segments: str) -> dict[str, Any]:
        own = run.under(segments).resolved()
        return {key: own[key] for key in SEGMENTED if own[key] != resolved[key]}

    return {
        "format_version": FORMAT_VERSION,
        "status": "incomplete" if gathered.failed else "complete",
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "name": run.name,
        "valuation_date": run.file.valuation_date and run.file.valuation_date.isoformat(),
        "versions": {"python": platform.python_version()} | _versions(),
        "seed": run.file.engine.seed,
        "counts": {
            "rows": book.rows_read,
            "valued": len(tables["policies"]),
            "excluded": len(book.excluded),
            "rejected": len(book.rejected),
            "failed": len(tables.get("failed", ())),
            "batches": len(plan.batches),
        },
        "account_values": {"read": math.fsum(accounts.values())} | accounts,
        "fee_ratios": ratio_counts(plan, tables["policies"]) if run.file.mrb else None,
        "timings": {"pricing_cpu": round(gathered.seconds, 3)},
        "approximations": {
            name: named for name, basis in run.bases.items() if (named := basis.engine.approximations)
        },
        "accuracy": accuracies.pop(None, None),
        "accuracy_by_product": accuracies,
        "warnings": warnings,
        "input_hashes": run.hashes | book.hashes,
        "pass_through": list(book.extras),
        "run": resolved,
        "segments": {
            each: changed_under(each) for each in sorted({each.segments for each in plan.jobs}) if each
        },
    } | ({"calibration": fit_records(run.calibrations)} if run.calibrations else {})
