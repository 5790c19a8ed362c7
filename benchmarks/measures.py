"""What each further measure costs, and the closed forms against simulation."""

import numpy as np
import pandas as pd
import pyarrow as pa

from benchmarks.books import (
    HULL_WHITE,
    INCOME_AND_DEATH,
    RATCHET,
    Figures,
    against,
    in_force,
    pricing_seconds,
    run_of,
)
from gmxb_data import FOLDER
from pipeline.inputs import load_run, read_book
from pipeline.planning.plan import make_plan
from pipeline.samples.us_in_force import us_in_force_policies


def closed_forms() -> Figures:
    book = in_force(100_000)
    runs = (
        run_of(INCOME_AND_DEATH, engine, {"market.rates": HULL_WHITE})
        for engine in ("analytic", "montecarlo")
    )
    analytic, simulated = (pricing_seconds(run, book, repeats=1) for run in runs)
    return [
        ("100,000 income and death guarantees under Hull-White: analytic", f"{analytic:.1f} s"),
        ("  times faster than Monte Carlo at 1,024 paths", against(simulated / analytic, 3)),
    ]


def further_measures() -> Figures:
    books = {
        "the example book": (
            load_run(FOLDER / "examples" / "demo.yaml"),
            pd.read_parquet(FOLDER / "examples" / "book.parquet"),
        ),
        "analytic": (run_of(INCOME_AND_DEATH, "analytic", {"market.rates": HULL_WHITE}), in_force(10_000)),
        "PDE": (run_of(RATCHET, "pde"), in_force(300, groups=300)),
        "Monte Carlo": (run_of(RATCHET, "montecarlo"), in_force(3000)),
    }
    figures = []
    for name, (run, book) in books.items():
        alone, default, greeks = (
            pricing_seconds(run.changed({"measures": measures}), book)
            for measures in (["value"], ["value", "reserve", "fair_fee"], ["value", "greeks"])
        )
        figures.append(
            (f"Default measures over value alone: {name}", against(default / alone, 6, at_most=True))
        )
        figures.append(("  the four Greeks, in valuations", against(greeks / alone - 1, 5, at_most=True)))
    return figures


def costs() -> Figures:
    """What `auto`, the pilot and the cutting of batches take each engine to cost, beside what it does here."""
    own, single = {"engine.paths_per_policy": 32}, {"engine.precision": "single"}
    two_bases = RATCHET | {"high_water": {"ratchet_years": 1}, "death": {"pays": ["account", "high_water"]}}
    us = load_run(
        FOLDER / "examples" / "us_in_force.yaml",
        {"tail": None, "measures": ["value"], "engine": {"paths": 1024}},
    )
    extract = pa.table(us_in_force_policies(np.arange(3000), np.random.default_rng(0))).to_pandas()
    work = {
        "analytic": (run_of(INCOME_AND_DEATH, "analytic"), in_force(20_000)),
        "Monte Carlo, 1,024 paths": (run_of(RATCHET, "montecarlo"), in_force(2000)),
        "  single precision": (run_of(RATCHET, "montecarlo", single), in_force(2000)),
        "  32 of them": (run_of(RATCHET, "montecarlo", own), in_force(20_000)),
        "  the US example, on 1,024": (us, extract),
        "PDE, a fee on the account": (
            run_of(RATCHET | {"fees": {"rider": 0.01}}, "pde"),
            in_force(500, groups=500),
        ),
        "  on the base": (run_of(RATCHET, "pde"), in_force(300, groups=300)),
        "  optimal": (
            run_of(RATCHET, "pde", {"products.p.behaviour": {"strategy": "optimal"}}),
            in_force(50, groups=50),
        ),
        "  two bases": (run_of(two_bases, "pde"), in_force(10, groups=10).assign(high_water=1.2e5)),
    }
    estimated = {
        name: sum(each.cost for each in make_plan(run, read_book(run, book)).batches)
        for name, (run, book) in work.items()
    }
    return [
        (f"{name}: time over the estimate", f"{pricing_seconds(*work[name]) / each:.2f}")
        for name, each in estimated.items()
    ]
