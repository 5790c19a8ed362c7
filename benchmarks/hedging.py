"""A hedge of the US example, against nested simulation; and of single policies, against full revaluation."""

import time
from concurrent.futures import ProcessPoolExecutor
from random import Random

import numpy as np
import pandas as pd

from benchmarks.books import Figures, against
from benchmarks.random_contracts import run_as_sold
from benchmarks.whole_runs import sample_book, timed_run
from gmxb_data import FOLDER
from pipeline.api import value_book
from pipeline.inputs import load_run, read_book
from pipeline.planning.arrays import policies_of, pricing_columns
from pipeline.planning.plan import make_plan
from pipeline.results.hedge_tables import misfits
from pricers.contract.contracts import Contracts
from pricers.engines.pde import engine as pde
from pricers.measures.hedging.in_full import for_checking, in_state_reached
from pricers.measures.hedging.worlds import World

RUN_FILE = FOLDER / "examples" / "us_in_force.yaml"
_ROWS = 2190  # of which about 2,000 are in force
_HEDGE = "hedge={greeks: [delta, rho], risk_premia: {equity: {us: 0.04, international: 0.04, bonds: 0.005}}}"


def _nested_seconds(changes: list[str]) -> float:
    """For one date of one scenario, as the run's own checks take it, on every eighth batch and with the paths drawn."""
    run = load_run(RUN_FILE, changes)
    batches, seconds = make_plan(run, read_book(run)).batches, 0.0
    for batch in batches[::8]:
        job, policies = batch.job.hedge, policies_of(batch.columns, batch.job.basis)
        assert job
        real, basis = job.worlds["hedge"][0], for_checking(batch.job.basis, policies, job.settings)
        worlds = [World.along(real, *each) for each in job.checks[1::2]]
        for _ in range(2):
            started = time.process_time()
            for world in worlds:
                in_state_reached(basis, Contracts.compile(real, policies), world, job.settings)
        seconds += (time.process_time() - started) / len(worlds)
    return seconds * sum(map(len, batches)) / sum(map(len, batches[::8]))


def _misses(seed: int) -> pd.DataFrame:
    """Of one contract at each check, as a share of its size."""
    hedge = {"paths": 512, "years": 2, "checks": 3}
    run = load_run(run_as_sold(Random(seed), most_states=3), {"measures": ["value"], "hedge": hedge})
    results, basis = value_book(run), run.bases["p"]
    policies = policies_of(pricing_columns(read_book(run).policies, list(run.market.funds)), basis)
    size = results.policies[["account_value", "benefit_base", "high_water", "premium_base"]].max(axis=None)
    checks = results.tables["hedge_checks"].query("figure in ('reserve', 'delta')")
    method = "regression" if pde.obstacle(basis, policies) else "surfaces"
    return checks.assign(seed=seed, method=method, miss=100 * (checks["used"] - checks["full"]).abs() / size)


def single_policies() -> Figures:
    with ProcessPoolExecutor(2) as pool:
        checks = pd.concat(pool.map(_misses, range(40)))
    figures = []
    for (method, figure), some in checks.groupby(["method", "figure"]):
        misfit = (some["miss"] ** 2).groupby(some["seed"]).mean() ** 0.5
        label = f"{len(misfit)} contracts by {method}, {figure}, % of size: median, worst, worst check"
        figures.append((label, f"{misfit.median():.3f}, {misfit.max():.3f}, {some['miss'].max():.3f}"))
    return figures


def target() -> Figures:
    changes = [sample_book(_ROWS, "us_in_force"), "measures=[value]", "tail=null", _HEDGE]
    nested = _nested_seconds(changes) * 120 * 1000
    run = timed_run(changes, RUN_FILE, "hedge_checks", "hedge_summary")
    checks, removed = (
        run.tables["hedge_checks"],
        run.tables["hedge_summary"]["variance_removed"].dropna().iloc[0],
    )
    found, deltas = 100 * misfits(checks), checks[checks["figure"] == "delta"]
    return [
        (
            f"{run.total['policies']:,} policies, 1,000 scenarios, 10 years, 2 workers: minutes",
            f"{run.seconds / 60:.1f} (target about 10)",
        ),
        ("  delta's misfit, %", against(found["misfit"]["delta"], 2, at_most=True)),
        (
            "  its worst check, %",
            against(100 * np.abs(deltas["used"] / deltas["full"] - 1).max(), 2, at_most=True),
        ),
        *(
            (
                f"  {name}: misfit and the revaluation's error, %",
                f"{each.misfit:.3f} and {each.misfit_error:.3f}",
            )
            for name, each in found.iterrows()
        ),
        (
            f"  times less CPU than nested simulation ({nested / 3600:,.0f} hours)",
            f"{nested / run.stages['pricing_cpu']:,.0f}",
        ),
        ("  variance removed, %", f"{100 * removed:.1f}"),
        (
            "  the flow's process and the largest worker, GB",
            f"{run.flow_gigabytes:.2f} and {run.worker_gigabytes:.2f}",
        ),
    ]
