"""The books and the clock that the benchmarks share."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gmxb_data import FOLDER
from pipeline.api import price_book
from pipeline.inputs import Run, load_run, read_book

Figures = list[tuple[str, str]]

CURVE = {1: 0.036, 5: 0.037, 10: 0.040, 30: 0.044}
HULL_WHITE = {"model": "hull_white", "zero_rates": CURVE, "speed": 0.08, "volatility": 0.009}
LAPSES = [0.02, 0.02, 0.03, 0.03, 0.04, 0.04, 0.05, 0.15, 0.07]

RATCHET = {  # one fund, a ratchet, a fee on the base, dynamic lapses
    "fees": {"management": 0.013, "rider": 0.01, "basis": "benefit_base", "timing": "quarterly"},
    "benefit_base": {"ratchet_years": 1},
    "accumulation": {"bases": ["benefit_base"]},
    "behaviour": {"lapse": {"rates": LAPSES, "dynamic": {}}},
}
HESTON = {"initial": 0.02, "mean": 0.035, "speed": 1.5, "volatility": 0.45, "correlation": -0.7}
INCOME_AND_DEATH = {
    "fees": {"management": 0.013, "rider": 0.009},
    "benefit_base": {"rollup": 0.04},
    "income": {"rate": 0.055, "annuity": {"certain_years": 10}},
}


def case(name: str, changes: dict[str, Any] | None = None) -> Run:
    return load_run(FOLDER / "cases" / f"{name}.yaml", changes or {})


def run_of(product: dict[str, Any], engine: str, changes: dict[str, Any] | None = None) -> Run:
    """The market and mortality of the in-force reference case, on its curve."""
    terms = {"maturity_age": 85, "death": {"pays": ["account", "benefit_base"]}} | product
    plain = {
        "products": {"p": terms},
        "market.rates": {"model": "curve", "zero_rates": CURVE},
        "measures": ["value"],
    }
    return case("in_force", plain | {"engine": {"name": engine, "paths": 1024}} | (changes or {}))


def in_force(count: int, groups: int | None = None) -> pd.DataFrame:
    """Spread over ages, sexes and durations; or over just so many groups, each with a term of its own."""
    random = np.random.default_rng(1)
    book = pd.DataFrame({"policy_id": np.arange(count).astype(str), "product": "p"})
    group = random.permutation(count) % (groups or count)
    if groups:
        cells = random.choice(2 * 26 * 120 * 20, groups, replace=False)[group]
        book["term_years"] = 11 + cells // (2 * 26 * 120)
    else:
        cells = random.integers(2 * 26 * 120, size=count)
    return book.assign(
        sex=np.where(cells % 2, "male", "female"),
        issue_age=45 + cells // 2 % 26,
        duration_months=cells // 52 % 120,
        account_value=1e5 * random.lognormal(0, 0.25, count),
        benefit_base=1.1e5,
    )


def months_left(run: Run, book: pd.DataFrame) -> int:
    term = (
        book["term_years"]
        if "term_years" in book
        else run.bases["p"].product.maturity_age - book["issue_age"]
    )
    return int((12 * term - book["duration_months"]).sum())


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least of a few runs, so that compiling and filling caches do not count."""
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def pricing_seconds(run: Run, book: pd.DataFrame | None = None, repeats: int = 2) -> float:
    """From checked rows to the table of results, on one core: grouping and schedules count too."""
    checked = read_book(run, book)
    return cpu_seconds(lambda: price_book(run, checked), repeats)


def against(ratio: float, target: float, at_most: bool = False) -> str:
    met = ratio <= target if at_most else ratio >= target
    verdict = f"target {'at most ' * at_most}{target:g}: {'met' if met else 'MISSED'}"
    return f"{ratio:,.{1 if ratio >= 10 else 2}f} ({verdict})"
