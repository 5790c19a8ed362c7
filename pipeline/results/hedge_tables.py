"""The tables of a hedge: its months, the spread of its gains, and the check of its reserves and deltas."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pipeline.inputs import Run
from pipeline.planning.jobs import Job
from pipeline.planning.real_worlds import scenario_ids
from pricers.engines.estimates import error, value
from pricers.measures.hedging.exposures import OUTGO
from pricers.measures.hedging.gains import Gains, gains
from pricers.measures.hedging.in_full import ACCOUNTS
from pricers.measures.hedging.splines import DELTA, INDICES, RESERVE, RHO
from pricers.measures.tail import Projection, tail_expectation
from pricers.terms.spec import Floats

MISFITS = "the hedge's figures miss their full revaluation"  # is in a warning
_PERCENTILES = (1, 5, 50, 95, 99)
_CHECK_COLUMNS = ["scenario", "month", "figure", "used", "full", "full_error", "in_force"]


def _gains(job: Job, sums: dict[str, Floats], section: str) -> Gains:
    assert job.hedge
    return gains(job.basis, job.hedge.worlds[section][0], sums[section], job.hedge.settings)


def hedged_tail(job: Job, sums: dict[str, Floats], tail: Projection) -> Projection:
    found = _gains(job, sums, "tail")
    return tail.less(found.instruments - found.costs)


def _figure_names(job: Job) -> dict[str, int]:
    """With the row of each."""
    assert job.hedge
    names = {"reserve": RESERVE, "delta": DELTA}
    names |= {f"delta_{name}": row for row, name in enumerate(job.basis.market.all_indices, INDICES)}
    return names | ({"rho": RHO} if "rho" in job.hedge.settings.greeks else {})


def hedge_tables(job: Job, sums: dict[str, Floats]) -> dict[str, pd.DataFrame]:
    tables = {"hedge_checks": _checks(job, sums)}
    if "hedge" in sums:
        tables["hedge"] = _months(job, sums)
        tables["hedge_summary"] = _summary(tables["hedge"])
    return tables


def _months(job: Job, sums: dict[str, Floats]) -> pd.DataFrame:
    assert job.hedge
    found, ids = _gains(job, sums, "hedge"), scenario_ids(job.hedge.worlds["hedge"][0])
    figures = {name: sums["hedge"][row] for name, row in _figure_names(job).items()}
    columns = {name: figures.pop(name) for name in ("reserve", "delta")}
    columns |= {"unhedged": found.unhedged, "hedged": found.hedged, "costs": found.costs}
    columns |= {"net_claims": sums["hedge"][OUTGO], **figures}
    if "rho" in figures:
        columns["bond"] = found.bond
    months = len(found.costs)
    keys = {"scenario": np.repeat(ids, months), "month": np.tile(np.arange(months), len(ids))}
    flat = {name: each[:, : len(ids)].T.ravel() + 0.0 for name, each in columns.items()}  # no minus zeros
    return pd.DataFrame(keys | flat)


def _summary(table: pd.DataFrame) -> pd.DataFrame:
    """Over each scenario's whole length, and over single months."""
    rows, monthly = [], table.loc[table["month"] > 0, ["scenario", "unhedged", "hedged", "costs"]]
    wholes, means = monthly.groupby("scenario").sum(), monthly.groupby("scenario").mean()
    for over, sample, by_scenario in (("whole", wholes, wholes), ("month", monthly, means)):
        unhedged = sample["unhedged"].var()
        for name, worse in (("unhedged", -1), ("hedged", -1), ("costs", 1)):
            found, spread = sample[name].to_numpy(), sample[name].std()
            row = {
                "over": over,
                "gains": name,
                "mean": found.mean(),
                "mean_error": by_scenario[name].sem(),
                "deviation": spread,
                **{f"percentile_{each}": np.percentile(found, each) for each in _PERCENTILES},
                "worst_5": worse * tail_expectation(worse * found, 95)[0],
                "variance_removed": 1 - spread**2 / unhedged if name == "hedged" and unhedged > 0 else np.nan,
            }
            rows.append(row)
    return pd.DataFrame(rows)


def _checks(job: Job, sums: dict[str, Floats]) -> pd.DataFrame:
    assert job.hedge
    section, (real, _) = next(iter(job.hedge.worlds.items()))
    rows, ids = [], scenario_ids(real)
    for (month, scenario), estimates in zip(job.hedge.checks, sums["checks"], strict=True):
        used, full, errors = sums[section][:, month, scenario], value(estimates), error(estimates)
        for name, row in _figure_names(job).items():
            rows.append((ids[scenario], month, name, used[row], full[row], errors[row], full[ACCOUNTS]))
    return pd.DataFrame(rows, columns=_CHECK_COLUMNS)


def misfits(checks: pd.DataFrame) -> pd.DataFrame:
    """By figure: root mean squares of the miss and of the revaluation's own error, as shares.

    The reserve's are of what is in force, an index's delta's of the book's delta, and the others' of themselves.
    """
    figures = checks.assign(misfit=checks["used"] - checks["full"]).set_index("figure")
    squares = figures[["misfit", "full_error", "full", "in_force"]].astype(float) ** 2
    roots = squares.groupby("figure", sort=False).mean() ** 0.5

    def size(name: str) -> float:
        whole, in_force = (
            roots["full"]["delta" if name.startswith("delta") else name],
            roots["in_force"][name],
        )
        return in_force if name == "reserve" else max(whole, 0.01 * in_force)

    shares = roots[["misfit", "full_error"]].div(np.maximum([*map(size, roots.index)], 1e-300), axis=0)
    return shares.rename(columns={"full_error": "misfit_error"})


def misfit_warnings(run: Run, checks: pd.DataFrame) -> Iterator[str]:
    """Where more is left than the limit, once the revaluation's own error is taken out by squares."""
    hedge, found = run.file.hedging, misfits(checks)
    assert hedge
    for kind, limit, whole in (
        ("reserve", hedge.reserve_limit, "what is in force"),
        ("delta", hedge.delta_limit, "the book's delta"),
    ):
        some = found[found.index.str.startswith(kind)].query(f"misfit**2 - misfit_error**2 > {limit**2!r}")
        if len(some):
            yield (
                f"{MISFITS}: {some['misfit'].idxmax()} by {some['misfit'].max():.2%} of {whole}, beyond "
                f"hedge.{kind}_limit of {limit:.2%}; more hedge.training_paths may mend it"
            )
