"""Telling, before a long run starts, of settings that would make it short."""

from dataclasses import replace

import numpy as np

from pipeline.planning.plan import Plan
from pricers.engines.choice import choose_engine
from pricers.engines.montecarlo.pool import has_own_paths

LONG = 120  # estimated CPU-seconds
WORTH_SAYING = 4  # times faster
FEWEST_POLICIES = 2000  # for their errors to cancel
_SUGGESTED = {"paths": 16_384, "paths_per_policy": 64}


def advice(plan: Plan) -> list[str]:
    now = sum(batch.cost for batch in plan.batches)
    if now < LONG or len(plan.policies) < FEWEST_POLICIES:
        return []
    then = 0.0
    for batch in plan.batches:
        basis = batch.job.basis
        if not (has_own_paths(basis) or basis.engine.tolerance):
            basis = basis.replace(engine=basis.engine.replace(**_SUGGESTED))
        engine = choose_engine(basis, batch.first_policy)
        unfixed = float(np.isnan(batch.columns["attributed_fee_ratio"]).mean())
        months = batch.cost / batch.job.month_seconds(batch.engine, unfixed)
        then += float(months * replace(batch.job, basis=basis).month_seconds(engine, unfixed))
    if now < WORTH_SAYING * then:
        return []
    keys = ", ".join(f"{key}: {each}" for key, each in _SUGGESTED.items())
    return [
        f"{plan.run.name} will take about {_in_words(now)} of CPU. If it is the totals that matter, "
        f"engine: {{{keys}}} would take about {_in_words(then)}, with wider errors on each policy; "
        "or give engine.tolerance, which chooses"
    ]


def _in_words(seconds: float) -> str:
    unit, size = ("hours", 3600) if seconds >= 7200 else ("minutes", 60) if seconds >= 120 else ("seconds", 1)
    return f"{max(seconds / size, 2):,.0f} {unit}"
