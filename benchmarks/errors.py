"""Whether stated errors cover the truth: random contracts at default settings, against much finer runs.

The reference is the closed form where there is one, else a much finer PDE, else many more paths on other seeds.
Its Greeks take narrower bumps, so that a bump's bias counts as an error too.
"""

from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

from benchmarks.books import Figures, against
from benchmarks.random_contracts import SECOND_FACTORS_FROM, seeded_run
from gmxb_data import FOLDER
from pipeline.api import value_book
from pipeline.inputs import load_run, read_book
from pipeline.planning.arrays import policies_of, pricing_columns
from pricers.engines.choice import obstacles
from pricers.engines.estimates import error, value
from pricers.engines.pde.engine import first_refinement
from pricers.engines.pde.states import has_factor, is_wide
from pricers.engines.pricer import Pricer
from pricers.measures.greeks import greeks
from pricers.measures.reserves import RATIOS, Request, measure
from pricers.terms.basis import Basis
from pricers.terms.policies import Policies
from pricers.terms.settings import MOST_REFINEMENTS

CONTRACTS = 300
EVERYTHING = Request(reserve_no_lapse=True, fair_fee=True)
_GREEKS_ALONE = {"measures": ["greeks"], "stresses": {}, "cashflows": False, "mrb": None, "tail": None}
SEEDS, LONG_PATHS = 16, 2**16
ROUNDING = 1e-7  # of the size, a cent in 100,000: figures that are this close, and say so, are not counted

Found = pd.DataFrame  # `value` and `error`, by measure


def contract(seed: int) -> tuple[Basis, Policies]:
    run = load_run(seeded_run(seed)[1])
    basis = run.bases["p"]
    return basis, policies_of(pricing_columns(read_book(run).policies, list(run.market.funds)), basis)


def _on(basis: Basis, **settings: object) -> Basis:
    return basis.replace(engine=basis.engine.replace(**settings))


def _table(estimates: dict[str, np.ndarray]) -> Found:
    return pd.DataFrame(
        {name: {"value": value(x)[0], "error": error(x)[0]} for name, x in estimates.items()}
    ).T


def _found(basis: Basis, policies: Policies, width: float = 1.0) -> Found:
    estimates, pricer = measure(basis, policies, EVERYTHING).estimates, Pricer.of(basis, policies)
    pinned = pricer.for_revaluing(pricer.by_strategy())
    return _table(estimates | greeks(pinned, estimates["reserve"], width=width))


def _able(seed: int) -> list[str]:
    """A grid with a second factor is dear, and has a study of its own."""
    basis, policies = contract(seed)
    apart = ["pde"] * (has_factor(basis) and seed < SECOND_FACTORS_FROM)
    return [
        name for name, obstacle in obstacles(basis, policies).items() if not obstacle and name not in apart
    ]


def reference(seed: int) -> Found:
    (basis, policies), able = contract(seed), _able(seed)
    if "analytic" in able:
        return _found(_on(basis, name="analytic"), policies)
    if "pde" in able:
        pricer = Pricer.of(_on(basis, name="pde"), policies)
        ((strategy, contracts),) = pricer.legs.items()
        reached = pricer.by_strategy()[strategy].refinement[0]
        wanted = max(reached + 1, 2) if is_wide(basis) else min(reached + 3, MOST_REFINEMENTS)
        return _found(_on(pricer.basis, refinement=wanted - first_refinement(contracts)[0]), policies, 0.4)
    runs = pd.concat(
        _found(_on(basis, name="montecarlo", seed=CONTRACTS + each), policies, 0.5) for each in range(SEEDS)
    )["value"].groupby(level=0)
    return pd.DataFrame({"value": runs.mean(), "error": runs.sem()})


def long_simulation(seed: int) -> Found:
    basis, policies = contract(seed)
    simulated = _on(basis, name="montecarlo", paths=LONG_PATHS, seed=CONTRACTS)
    return _table(measure(simulated, policies, Request()).estimates)


def misses(seed: int, simulate: bool = False) -> pd.DataFrame:
    """A row for each engine and measure. A reference's own error is added to the stated one, as by squares."""
    (basis, policies), truth, rows = contract(seed), reference(seed), {}
    able = [name for name in ("pde", "montecarlo") if name in _able(seed)]
    found = {name: _found(_on(basis, name=name, seed=seed), policies) for name in able}
    if "montecarlo" in able:
        found["own paths"] = _found(_on(basis, name="montecarlo", seed=seed, paths_per_policy=32), policies)
    pairs = {name: (each, truth) for name, each in found.items()}
    if simulate and len(able) == 2:
        pairs["pde, simulated"] = found["pde"], long_simulation(seed) * [1, 2]
    size = next(iter(Pricer.of(basis, policies).legs.values())).size[0]
    for name, (ours, theirs) in pairs.items():
        table = pd.DataFrame(
            {"true": (ours - theirs)["value"].abs(), "stated": np.hypot(ours, theirs)["error"]}
        )
        rows[name] = table.div(np.where(table.index.isin(RATIOS), 1, size), axis=0).dropna()
    table = pd.concat(rows, names=["engine", "measure"]).reset_index().assign(seed=seed)
    return table[table[["true", "stated"]].max(axis=1) > ROUNDING]


def coverage(found: Iterable[pd.DataFrame], by: list[str]) -> pd.DataFrame:
    """`most` is in stated errors, and `padding` is the median of the stated error over the true one."""
    table = pd.concat(found)
    ratios = (table["true"] / table["stated"].clip(lower=ROUNDING)).groupby([table[each] for each in by])
    within = {f"within_{n}": ratios.agg(lambda each, n=n: (each <= n).mean()) for n in (1, 2)}
    return pd.DataFrame(
        {"count": ratios.size(), **within, "most": ratios.max(), "padding": 1 / ratios.median()}
    )


def verdicts(found: list[pd.DataFrame]) -> Figures:
    print(coverage(found, ["engine", "measure"]).round(3).to_string())
    print((overall := coverage(found, ["engine"])).round(3).to_string())
    simulated, own, solved = (overall.loc[name] for name in ("montecarlo", "own paths", "pde"))
    return [
        ("Monte Carlo: percent within two stated errors", against(100 * simulated["within_2"], 93)),
        ("Monte Carlo: the furthest, in stated errors", against(simulated["most"], 6, at_most=True)),
        ("32 own paths: percent within two stated errors", against(100 * own["within_2"], 93)),
        ("32 own paths: the furthest, in stated errors", against(own["most"], 6, at_most=True)),
        ("PDE: percent within one stated error", against(100 * solved["within_1"], 95)),
        ("PDE: the furthest, in stated errors", against(solved["most"], 3, at_most=True)),
        ("PDE: stated over true error, at the median", against(solved["padding"], 10, at_most=True)),
        *(
            ("PDE against long simulations: percent within one", against(100 * within, 95))
            for within in overall["within_1"].filter(["pde, simulated"])
        ),
    ]


def study() -> Figures:
    with ProcessPoolExecutor() as pool:
        return verdicts(list(pool.map(misses, range(CONTRACTS), [True] * CONTRACTS)))


def second_factors() -> Figures:
    with ProcessPoolExecutor() as pool:
        return verdicts(list(pool.map(misses, range(SECOND_FACTORS_FROM, SECOND_FACTORS_FROM + 60))))


def book_gamma() -> Figures:
    """At the engines' default settings, on two seeds."""
    figures, examples = [], FOLDER / "examples"
    books = {
        "demo": pd.read_parquet(examples / "book.parquet")[:300],
        "us_in_force": pd.read_csv(examples / "us_in_force.csv", dtype=str)[:100],
    }
    for name, book in books.items():
        one, other = (
            value_book(examples / f"{name}.yaml", book, _GREEKS_ALONE | {"engine": {"seed": seed}}).total
            for seed in (0, 1)
        )
        stated, moved = one["gamma_error"] / one["gamma"], other["gamma"] / one["gamma"] - 1
        figures += [
            (f"Gamma of {name}: stated error, in percent", against(100 * abs(stated), 5, at_most=True)),
            ("  its move with another seed", against(100 * abs(moved), 5, at_most=True)),
        ]
    return figures
