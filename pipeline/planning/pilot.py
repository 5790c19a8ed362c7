"""`engine.tolerance`: choose paths and grids on a sample of the book, before pricing all of it."""

from dataclasses import replace

import numpy as np

from pipeline.planning.batches import cut
from pipeline.planning.gathering import Gathered
from pipeline.planning.jobs import Job
from pipeline.planning.plan import Plan, make_plan
from pipeline.planning.pricing import Executor
from pricers.engines.estimates import GRID, SAMPLING, value
from pricers.terms.settings import MOST_REFINEMENTS

SAMPLE = 2000
FEWEST_PATHS, MOST_PATHS = 256, 2**18
MARGIN = 0.5  # of the tolerance, for each of the two errors: a pilot's own estimate of them is rough


def tuned(plan: Plan, execute: Executor) -> Plan:
    """The plan with the least paths and refinement that meet the tolerance, or the most that are allowed."""
    tolerance, book = plan.run.file.engine.tolerance, plan.policies
    if tolerance is None or book.empty:
        return plan
    # Evenly through the book in order of product and size, so that the sample's errors add up as the book's do.
    order = np.lexsort([book["account_value"] * book["count"], book["product"].factorize(sort=True)[0]])
    sample = book.iloc[np.sort(order[np.unique(np.linspace(0, len(book) - 1, SAMPLE).astype(int))])]

    paths, refinement = FEWEST_PATHS, 0
    while True:
        run = plan.run.with_engine(paths=paths, refinement=refinement)
        jobs = {variant: Job(run.basis(variant)) for variant in plan.jobs}
        sums = Gathered.of(execute(cut(jobs, sample)), len(sample)).sums
        if not sums:
            return plan
        reserve = sums["reserve"][0]
        allowed = MARGIN * tolerance * abs(value(reserve))
        sampling = np.linalg.norm(reserve[SAMPLING])
        more_paths = sampling > allowed and paths < MOST_PATHS and not run.file.market.scenarios
        finer = np.linalg.norm(reserve[GRID]) > allowed and refinement < MOST_REFINEMENTS // 2
        if not (more_paths or finer):
            return replace(make_plan(run, plan.book), warnings=plan.warnings)
        if more_paths:
            paths = min(paths * (4 if sampling > 3 * allowed else 2), MOST_PATHS)
        refinement += int(finer)
