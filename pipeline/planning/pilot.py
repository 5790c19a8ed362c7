"""`engine.tolerance`: choose paths and grids on a sample of the book, before pricing all of it."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pipeline.inputs import Run
from pipeline.planning.batches import cut, drawing_seconds
from pipeline.planning.gathering import Gathered
from pipeline.planning.jobs import Job
from pipeline.planning.plan import Plan, make_plan
from pipeline.planning.pricing import Executor
from pricers.engines.estimates import GRID, REPLICATES, SAMPLING, value
from pricers.terms.settings import MOST_REFINEMENTS

SAMPLE = 2000
FEWEST_PATHS, MOST_PATHS = 256, 2**18
MARGIN = 0.5  # of the tolerance, for each of the two errors: a pilot's own estimate of them is rough
_TRIED_POOL = 2048

Settings = dict[str, Any]


def tolerances(plan: Plan) -> dict[str | None, tuple[float, list[str]]]:
    """Each with the products whose reserve it is for: by the product that has its own, and then the run's."""
    run, asked = plan.run, defaultdict[str | None, dict[str, float]](dict)
    for variant, job in plan.jobs.items():
        own = run.under(variant.segments).file.products[variant.product].engine
        if tolerance := job.basis.engine.tolerance:
            found = asked[variant.product if own and own.tolerance else None]
            found[variant.product] = min(tolerance, found.get(variant.product, 1.0))
    rest = {name: each for name, each in asked.pop(None, {}).items() if name not in asked}
    groups = {**asked, None: rest}
    return {owner: (min(found.values()), list(found)) for owner, found in groups.items() if found}


def tuned(plan: Plan, execute: Executor) -> Plan:
    """The plan with the cheapest settings that meet each tolerance, or the most that are allowed."""
    run = plan.run
    for owner, (tolerance, products) in tolerances(plan).items():
        if len(rows := np.flatnonzero(plan.policies["product"].isin(products))):
            pilot = _Pilot(plan, _sample(plan.policies, rows), len(rows), execute)
            run = run.with_engine(products, shared=owner is None, **pilot.settings(tolerance))
    return plan if run is plan.run else replace(make_plan(run, plan.book), warnings=plan.warnings)


def _sample(book: pd.DataFrame, rows: np.ndarray) -> pd.DataFrame:
    """Evenly through them in order of product and size, so that the sample's errors add up as theirs do."""
    keys = (book["account_value"] * book["count"]).to_numpy(), book["product"].factorize(sort=True)[0]
    order = rows[np.lexsort([key[rows] for key in keys])]
    return book.iloc[np.sort(order[np.unique(np.linspace(0, len(rows) - 1, SAMPLE).astype(int))])]


@dataclass(frozen=True)
class _Pilot:
    plan: Plan
    sample: pd.DataFrame
    policies: int  # that it stands for
    execute: Executor

    def settings(self, tolerance: float) -> Settings:
        """All paths for every policy are doubled until they are enough, or until own paths are cheaper."""
        own, paths, refinement = self._own_paths(MARGIN * tolerance), FEWEST_PATHS, 0
        while True:
            shared = {"paths": paths, "paths_per_policy": "all"}
            chosen = min([shared, own], key=self._seconds) if own else shared
            settings = chosen | {"refinement": refinement}
            if (reserve := self._tried(settings).sums.get("reserve")) is None:
                return {}  # none could be priced
            allowed = MARGIN * tolerance * abs(value(reserve[0]))
            sampling, from_file = np.linalg.norm(reserve[0, SAMPLING]), self.plan.run.file.market.scenarios
            more_paths = chosen is shared and sampling > allowed and paths < MOST_PATHS and not from_file
            finer = np.linalg.norm(reserve[0, GRID]) > allowed and refinement < MOST_REFINEMENTS // 2
            if not (more_paths or finer):
                return settings
            if more_paths:
                paths = min(paths * (4 if sampling > 3 * allowed else 2), MOST_PATHS)
            refinement += int(finer)

    def _own_paths(self, allowed: float) -> Settings | None:
        """Half of the variance is left to the pool, and half to the policies' own luck, which more of them even out.

        Each is taken to fall as it would with plain sampling, which is on the safe side.
        """
        tried = self._tried({"paths": _TRIED_POOL, "paths_per_policy": REPLICATES})
        if not tried.sums or not (half := (allowed * value(tried.sums["reserve"][0])) ** 2 / 2):
            return None
        simulated = np.nansum(np.square(tried.columns["reserve_error"]))
        total = np.square(tried.sums["reserve"][0, SAMPLING]).sum()
        own = _doubled(REPLICATES, simulated * len(self.sample) / self.policies / half)
        pool = max(_doubled(_TRIED_POOL, max(total - simulated, total / 4) / half), 4 * own)
        return {"paths": pool, "paths_per_policy": own} if total and pool <= MOST_PATHS else None

    def _run(self, settings: Settings) -> Run:
        return self.plan.run.with_engine(**settings)

    def _tried(self, settings: Settings) -> Gathered:
        run = self._run(settings)
        jobs = {variant: Job(run.basis(variant)) for variant in self.plan.jobs}
        return Gathered.of(self.execute(cut(jobs, self.sample)), len(self.sample))

    def _seconds(self, settings: Settings) -> float:
        run = self._run(settings)
        jobs = {variant: replace(job, basis=run.basis(variant)) for variant, job in self.plan.jobs.items()}
        batches = cut(jobs, self.sample)
        pricing = sum(each.cost for each in batches) * self.policies / len(self.sample)
        return pricing + drawing_seconds(batches)


def _doubled(least: int, times: float) -> int:
    return least << int(np.clip(np.ceil(np.log2(max(times, 1))), 0, 30))
