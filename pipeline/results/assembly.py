"""From a plan and its priced batches to the results."""

import math
import platform
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from typing import Any

import pandas as pd

from pipeline.inputs.run_file import SEGMENTED
from pipeline.planning.gathering import Gathered
from pipeline.planning.plan import Plan
from pipeline.results import projections, totals
from pipeline.results.contents import FATES, Results
from pipeline.results.fee_ratios import ratio_counts, ratio_tables
from pipeline.results.formats import FORMAT_VERSION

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
    if gathered.tail:
        tables |= projections.tail_tables(run, gathered.tail)
    if plan.martingale is not None:
        tables["martingale"] = plan.martingale
    tables |= ratio_tables(plan, policies)
    if scenarios := next(iter(run.bases.values())).scenarios:
        tables["scenarios"] = projections.scenario_table(scenarios)
    return Results(tables | {"policies": policies.reset_index(drop=True)}, _manifest(plan, gathered, tables))


def _manifest(plan: Plan, gathered: Gathered, tables: dict[str, pd.DataFrame]) -> dict[str, Any]:
    run, book, whole = plan.run, plan.book, tables["summary"].iloc[0]
    warnings, accuracy = plan.all_warnings, None
    if (asked := run.file.engine.tolerance) and whole["policies"]:
        reached = float(whole["reserve_error"] / abs(whole["reserve"])) if whole["reserve"] else 0.0
        engine = run.file.engine
        accuracy = {
            "asked": asked,
            "reached": reached,
            "paths": engine.paths,
            "refinement": engine.refinement,
        }
        if reached > asked:
            warnings.append(
                f"engine.tolerance asks for {asked:.2g} of the reserve, and the run reached {reached:.2g}"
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
        "accuracy": accuracy,
        "warnings": warnings,
        "input_hashes": run.hashes | book.hashes,
        "pass_through": list(book.extras),
        "run": resolved,
        "segments": {
            each: changed_under(each) for each in sorted({each.segments for each in plan.jobs}) if each
        },
    }
