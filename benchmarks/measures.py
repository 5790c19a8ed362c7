"""What each further measure costs, and the closed forms against simulation."""

import pandas as pd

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
from pipeline.inputs import load_run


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
