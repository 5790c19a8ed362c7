"""Checks of the market that a run prices on: its scenarios' martingale test, and how far its quotes reach."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pipeline.inputs import Run
from pipeline.inputs.assumptions.calibration import FAR_LONGER
from pipeline.planning.batches import Batch
from pricers.engines.estimates import REPLICATES
from pricers.engines.montecarlo.martingale import MartingaleCheck, martingale_test
from pricers.engines.montecarlo.pool import pool_size, repeated_scenarios
from pricers.market.factors import MONTH, Factors
from pricers.terms.basis import Basis

FAIL_THE_TEST = "fail the martingale test"
_JUMP_IN_RATES = 0.005
_FEW_REPEATED = 0.05  # of a file's scenarios; the errors of totals are too small by about as much


def martingale_checks(basis: Basis, months: int) -> pd.DataFrame:
    return pd.DataFrame(martingale_test(basis, months), columns=MartingaleCheck._fields)


def martingale_table(batches: Sequence[Batch]) -> pd.DataFrame | None:
    """For the scenarios of the longest policy that Monte Carlo prices; None if it prices none."""
    simulated = (batch for batch in batches if batch.engine == "montecarlo")
    if (batch := max(simulated, key=lambda each: (each.longest, each.product), default=None)) is None:
        return None
    return martingale_checks(batch.job.basis, batch.longest)


def martingale_warnings(run_name: str, table: pd.DataFrame | None) -> list[str]:
    """Of a scenario file's worst miss."""
    if table is None or table["passed"].all():
        return []
    misses = table[~table["passed"]]
    worst = misses.iloc[int(np.argmax(np.abs(misses["mean"] / misses["expected"] - 1).to_numpy()))]
    return [
        f"{run_name}: market.scenarios {FAIL_THE_TEST} in {len(misses)} of {len(table)} checks, so values "
        f"may be biased: at year {worst['years']:.3g} the discounted {worst['asset']} averages "
        f"{worst['mean']:.4g}, not {worst['expected']:.4g}; expected risk-neutral total returns, "
        "and rates that agree with any market.rates"
    ]


def repeat_warnings(run_name: str, batches: Sequence[Batch]) -> list[str]:
    """Where enough of a file's scenarios count twice for the errors to be too small."""
    for basis in (batch.job.basis for batch in batches if batch.engine == "montecarlo"):
        if (repeated := repeated_scenarios(basis)) > _FEW_REPEATED * pool_size(basis):
            return [
                f"{run_name}: engine.paths_per_policy shares out scenarios {REPLICATES} at a time, so the first "
                f"{repeated} of the {pool_size(basis)} in market.scenarios count twice, and totals are less sure "
                f"than their errors say; give the file a multiple of {REPLICATES}, or use all paths"
            ]
    return []


def reach_warnings(run: Run, batches: Sequence[Batch]) -> list[str]:
    years = max((batch.longest for batch in batches), default=0) * MONTH
    return [
        f"{run.name}: {key} is fitted to quotes of up to {each.reach:.3g} years, and policies run for up to "
        f"{years:.3g}, so the later years rest on the model alone; hold its long-run parameters if you have a view"
        for key, each in run.calibrations.items()
        if key.startswith("market.") and years > FAR_LONGER * each.reach
    ]


def hedge_warnings(run: Run) -> Iterator[str]:
    """Of what the pricing model and the real world cannot tell each other."""
    if not (hedge := run.file.hedging):
        return
    basis = next((each for each in run.bases.values() if each.random_rates), next(iter(run.bases.values())))
    if "rho" in hedge.greeks and not basis.random_rates:
        yield f"{run.name}: rho in hedge.greeks has no effect: rates are not random, so no bond is held"
    for section, given in run.real_scenarios.items():
        if section == "tail" and not getattr(run.file.tail, "hedged", False):
            continue
        key, today = f"{run.name}: {section}.scenarios", Factors.of(basis).forward_rates[: given.months]
        if basis.random_rates and abs((first := given.rate[:, 0].mean()) - today[0]) > _JUMP_IN_RATES:
            yield (
                f"{key} opens with a short rate of {first:.2%}, and the market's is {today[0]:.2%}; "
                "the reserve takes that step in the first month"
            )
        if not basis.random_rates and np.abs(given.rate - today).mean() > _JUMP_IN_RATES:
            yield f"{key} has other rates than the market, whose own are not random, so they do not move the reserve"
        if basis.market.random_variances and given.vix is None:
            yield f"{key} has no column vix, so the variance keeps to its mean and the hedge looks better than it is"
