"""A run's own scenarios, for another system to value on."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.api import whole
from pipeline.errors import InputError
from pipeline.inputs import Run, read_book
from pipeline.inputs.reading.limits import refuse_above
from pipeline.inputs.scenarios.scenario_layouts import MOST_SCENARIO_FIGURES, MOST_SCENARIOS
from pipeline.planning.jobs import check_market
from pipeline.planning.plan import make_plan
from pipeline.planning.real_worlds import real_world, refuse_short_file
from pipeline.planning.scenario_checks import martingale_checks
from pricers.engines.montecarlo.pool import pool_size
from pricers.engines.montecarlo.scenarios import generated
from pricers.terms.basis import GivenScenarios

PERCENTILES = (5, 25, 50, 75, 95)
_DRAWING = ("paths", "seed", "sampling", "rates")  # the settings that change them


class Scenarios(NamedTuple):
    paths: GivenScenarios
    martingale: pd.DataFrame | None  # nothing says what a real-world file should give
    warnings: list[str]

    @property
    def fans(self) -> dict[str, pd.DataFrame]:
        """Percentiles by year: of the short rate, and of what 1 in each index has grown to."""
        months = self.paths.months
        ends = np.append(np.arange(12, months, 12), months)
        levels = {
            name: np.cumprod(1 + each, axis=1)[:, ends - 1] for name, each in self.paths.returns.items()
        }
        series = {name: np.insert(each, 0, 1.0, axis=1) for name, each in levels.items()}
        series["rate"] = self.paths.rate[:, [0, *(ends - 1)]]
        years = np.append(0, ends) / 12
        return {
            name: pd.DataFrame(np.percentile(each, PERCENTILES, axis=0).T, years, PERCENTILES)
            for name, each in series.items()
        }


def scenarios_of(run: Run, for_the_tail: bool = False, years: int | None = None) -> Scenarios:
    """To the end of the longest policy, unless `years` are given. A file's are given back as they were read."""
    basis = next(iter(run.bases.values())).replace(engine=run.file.engine.replace(precision="double"))
    count = pool_size(basis)
    if for_the_tail:
        if run.file.tail is None:
            raise InputError(
                f"{run.name}: tail is missing; real-world scenarios take their risk premia from it"
            )
        basis, count = real_world(run, basis), run.file.tail.paths
    if taken := sorted({"scenario", "month", "rate"} & basis.market.all_indices.keys()):
        raise InputError(
            f"{run.name}: market.indices.{taken[0]} is named as a scenario file's own column; rename it"
        )
    months = 12 * years if years else _longest(run)
    if years and basis.scenarios:
        refuse_short_file(
            run.name, "tail" if for_the_tail else "market", basis.scenarios, months, ", for --years"
        )
    check_market(run.name, basis, months)
    if given := basis.scenarios:
        paths = given.stretches(months)
    else:
        figures = count * months * (1 + len(basis.market.all_indices))
        refuse_above(MOST_SCENARIOS, count, run.name, "scenarios")
        refuse_above(MOST_SCENARIO_FIGURES, figures, run.name, "rates and returns")
        paths = generated(basis, months, count)
    others = [
        f"{run.name}: products.{name}.engine gives it other scenarios; these are of the run's own engine"
        for name, each in run.bases.items()
        if not (given or for_the_tail)
        and any(getattr(each.engine, key) != getattr(basis.engine, key) for key in _DRAWING)
    ]
    return Scenarios(paths, None if given and for_the_tail else martingale_checks(basis, months), others)


def _longest(run: Run) -> int:
    if not (batches := make_plan(run, whole(read_book(run))).batches):
        raise InputError(f"{run.name}: no policy is in force to say how long scenarios must be; give --years")
    return max(batch.longest for batch in batches)
