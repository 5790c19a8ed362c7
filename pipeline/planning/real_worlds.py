"""The real-world scenarios that a run follows its book through: for the tail reserve, and for the hedge."""

from dataclasses import replace

import numpy as np

from pipeline.errors import InputError
from pipeline.inputs import Run
from pipeline.inputs.keys.run_file import Hedge
from pipeline.inputs.reading.limits import refuse_above
from pricers.engines.montecarlo.pool import pool_size
from pricers.measures.hedging.exposures import HedgeJob
from pricers.measures.hedging.proxies import MOST_TRAINING_PATHS
from pricers.measures.hedging.worlds import World
from pricers.terms.basis import Basis, GivenScenarios
from pricers.terms.settings import Hedging, RiskPremia

USUAL_MONTHS = 120
MOST_HEDGE_DATES = 2_500_000  # months times scenarios
_FEWEST_TRAINING_PATHS = 2048
# Of the scenarios that are checked, by how the first index has done.
_RANKS = (0.5, 0.05, 0.95, 0.25, 0.75, 0.01)


def refuse_short_file(where: str, section: str, given: GivenScenarios, months: int, why: str = "") -> None:
    if given.months < months:
        raise InputError(
            f"{where}: the file in {section}.scenarios is too short: it has {given.months} months; "
            f"expected at least {months}{why}"
        )


def real_world(run: Run, basis: Basis, section: str = "tail", months: int | None = None) -> Basis:
    """Every product is projected on the same scenarios, under assumed behaviour.

    For a hedge on history, each stretch of so many months is a scenario.
    """
    asked, tail = run.file.projections.get(section) or Hedge(), run.file.tail
    engine = basis.engine.replace(
        name="montecarlo",
        sampling="plain",
        paths=asked.paths,
        paths_per_policy="all",
        seed=run.file.engine.seed,
        rates="model",
        precision="double",
    )
    given = run.real_scenarios.get(section)
    if given and months:
        refuse_short_file(run.name, section, given, months)
        given = given.stretches(months) if section == "hedge" else given
    premia = asked.risk_premia or (tail.risk_premia if tail else RiskPremia())
    return basis.acting("assumed").replace(engine=engine, scenarios=given, premia=premia)


def scenario_ids(real: Basis) -> list[int | str]:
    return list(real.scenarios.ids) if real.scenarios else list(range(1, real.engine.paths + 1))


def hedge_job(run: Run, policies: int, longest: int) -> HedgeJob | None:
    """For a book of so many policies, the longest of which has so many months left."""
    if not (hedge := run.file.hedging) or not policies:
        return None
    basis, worlds = next(iter(run.bases.values())), {}
    if run.file.hedge:
        given = run.real_scenarios.get("hedge")
        usual = min(USUAL_MONTHS, given.months) if given else USUAL_MONTHS
        months = 12 * hedge.years if hedge.years else usual
        worlds["hedge"] = real_world(run, basis, "hedge", months), months
    if run.file.tail and run.file.tail.hedged:
        worlds["tail"] = real_world(run, basis, "tail", longest), longest
    for section, (real, months) in worlds.items():
        where = f"{run.name}: {section}"
        refuse_above(MOST_HEDGE_DATES, months * pool_size(real), where, "months over all its scenarios")

    # A book's misfit falls with the root of all its policies' paths. A long hedge takes fewer, for memory's sake.
    is_long = any(months > 2 * USUAL_MONTHS for _, months in worlds.values())
    most = MOST_TRAINING_PATHS // (2 if is_long else 1)
    paths = int(np.clip(2 ** round(np.log2(80_000 / policies**0.5)), _FEWEST_TRAINING_PATHS, most))
    settings = Hedging(**{key: getattr(hedge, key) for key in Hedging.model_fields})
    real, months = next(iter(worlds.values()))
    checks = _checks(real, min(months, longest - 1), hedge.checks)
    return HedgeJob(settings.replace(training_paths=hedge.training_paths or paths), worlds, checks)


def _checks(real: Basis, months: int, count: int) -> tuple[tuple[int, int], ...]:
    """Evenly through the months in which the book is in force, each in a scenario of the next rank."""
    if months < 1:
        return ()
    dates = np.ceil((np.arange(count) + 0.5) * months / count).astype(int)
    grown = np.hstack([world.logs[1][0, dates - 1] for world in World.each(real, months)])
    ranked = np.argsort(grown[:, : len(scenario_ids(real))], axis=1, kind="stable")
    chosen = ranked[np.arange(count), (np.resize(_RANKS, count) * ranked.shape[1]).astype(int)]
    return tuple(dict.fromkeys(zip(dates.tolist(), chosen.tolist(), strict=True)))


def for_product(job: HedgeJob, run: Run, basis: Basis) -> HedgeJob:
    worlds = {
        section: (real_world(run, basis, section).replace(scenarios=real.scenarios), months)
        for section, (real, months) in job.worlds.items()
    }
    return replace(job, worlds=worlds)
