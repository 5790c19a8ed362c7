"""The martingale test of the scenarios that a run prices on."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pipeline.planning.batches import Batch
from pricers.engines.montecarlo.martingale import MartingaleCheck, martingale_test

FAIL_THE_TEST = "fail the martingale test"


def martingale_table(batches: Sequence[Batch]) -> pd.DataFrame | None:
    """For the scenarios of the longest policy that Monte Carlo prices; None if it prices none."""
    simulated = (batch for batch in batches if batch.engine == "montecarlo")
    if (batch := max(simulated, key=lambda each: each.longest, default=None)) is None:
        return None
    return pd.DataFrame(martingale_test(batch.job.basis, batch.longest), columns=MartingaleCheck._fields)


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
