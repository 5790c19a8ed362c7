"""A policy's own paths: what they save against the first release, and whether their errors can be trusted."""

import json
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.books import HULL_WHITE, Figures, against, pricing_seconds
from benchmarks.release import in_tree, released
from gmxb_data import FOLDER
from pipeline.api import value_book
from pipeline.inputs import load_run
from pipeline.samples.writing import write_sample

WITH_GREEKS = {"market.rates": HULL_WHITE, "measures": ["value", "greeks"]}
ERRORS = ["reserve_error", "delta_error", "rho_error"]
SEEDS = 40

# It would take an hour over the whole book. Shared paths give a sample the book's error for each unit of account.
_IN_THE_RELEASE = """
import json, sys, time
import pandas as pd
from pipeline import value_book
from pipeline.inputs import load_run, read_book
from pipeline.plan import make_plan
from pipeline.pricing import price_batch
from pipeline.sample import write_sample

path, changes = sys.argv[1], json.loads(sys.argv[2])
write_sample(200_000, path)
run = load_run("data/examples/demo.yaml", changes | {"portfolio": path})
batches = make_plan(run, read_book(run)).batches
some, seconds = batches[len(batches) // 60 :: len(batches) // 30], 0.0
for batch in some:
    price_batch(batch[:1])  # a worker builds scenarios once for many batches
    started = time.process_time()
    price_batch(batch)
    seconds += time.process_time() - started
total = value_book(run, pd.read_parquet(path).sample(1500, random_state=0)).total
errors = total.filter(like="_error") / total["account_value"]
print(json.dumps([seconds * len(batches) / len(some), errors.to_dict()]))
"""


def against_the_release() -> Figures:
    """200,000 policies of its own demo, under Hull-White and with Greeks."""
    with TemporaryDirectory() as folder:
        book = Path(folder) / "book.parquet"
        theirs, their_errors = in_tree(released(), _IN_THE_RELEASE, str(book), json.dumps(WITH_GREEKS))
        settings = {"portfolio": str(book), "engine": {"paths": 16_384, "paths_per_policy": 64}}
        run = load_run(released() / "data/examples/demo.yaml", WITH_GREEKS | settings)
        value_book(run, pd.read_parquet(book).groupby("product").head(1), {"engine.seed": 1})  # compiles
        started = time.process_time()
        total = value_book(run).total
        ours = time.process_time() - started
    return [
        (
            "CPU-seconds: the release's defaults, from thirty of its batches; and ours",
            f"{theirs:,.0f} and {ours:.0f}",
        ),
        ("  times less", against(theirs / ours, 30)),
        *(
            (
                f"  {name} over the release's",
                against(total[name] / total["account_value"] / their_errors[name], 1.25, at_most=True),
            )
            for name in ERRORS
        ),
    ]


def large_pool() -> Figures:
    """Each on seeds of its own, so that drawing the paths counts."""
    examples = released() / "data/examples"
    book, seconds = pd.read_parquet(examples / "book.parquet")[:300], {}
    for paths in (2048, 16_384):
        runs = (
            load_run(examples / "demo.yaml", WITH_GREEKS | {"engine": {"paths": paths, "seed": seed}})
            for seed in (1, 2)
        )
        seconds[paths] = min(pricing_seconds(run, book, repeats=1) for run in runs)
    return [
        (
            "300 policies with Greeks on 2,048 paths and on 16,384",
            f"{seconds[2048]:.1f} s and {seconds[16_384]:.1f} s",
        ),
        ("  ratio", against(seconds[16_384] / seconds[2048], 9, at_most=True)),
    ]


def _figures(name: str, book: Path, engine: dict[str, object]) -> pd.DataFrame:
    """`value` and `error` by level, row and measure."""
    stresses = {"fall": {"equity": -0.3}, "lapses": {"lapse": 0.5, "only_adverse": True}}
    asked = {"measures": ["value", "fair_fee", "greeks"], "stresses": stresses, "tail": None}
    market = {"market.rates": HULL_WHITE} if name == "demo" else {}
    changes = (
        asked
        | market
        | {"portfolio": str(book), "engine": engine | {"name": "montecarlo", "precision": "single"}}
    )
    results = value_book(FOLDER / "examples" / f"{name}.yaml", overrides=changes)
    summary, by_stress = (
        results.summary.set_index(["by", "group"]),
        results.tables["stresses"].set_index("stress"),
    )
    levels = {"policies": results.policies, "groups": summary[1:], "totals": summary[:1]}
    found = {
        (level, column.removesuffix("_error")): table[[column.removesuffix("_error"), column]]
        for level, table in levels.items()
        for column in table.filter(regex="_error$").dropna(axis=1, how="all")
    }
    found |= {("totals", stress): by_stress.loc[[stress], ["change", "change_error"]] for stress in stresses}
    tables = {
        key: each.reset_index(drop=True).set_axis(["value", "error"], axis=1) for key, each in found.items()
    }
    return pd.concat(tables, names=["level", "measure", "row"])


def study() -> Figures:
    """Books of 1,000 on 32 of 2,048 paths and many seeds, against all of 16,384 paths on another."""
    figures = []
    with TemporaryDirectory() as folder, ProcessPoolExecutor() as pool:
        tries = {}
        for name, layout in (("demo", "gmxb"), ("us_in_force", "us_in_force")):
            write_sample(1000, book := Path(folder) / f"{name}.parquet", layout=layout)
            own = [{"paths": 2048, "paths_per_policy": 32, "seed": seed} for seed in range(SEEDS)]
            tries[name] = [
                pool.submit(_figures, name, book, each) for each in ({"paths": 16_384, "seed": SEEDS}, *own)
            ]
        ratios = {}
        for name, (reference, *others) in tries.items():
            truth, found = reference.result(), [each.result() for each in others]
            ratios[name] = pd.concat(
                (each - truth)["value"] / np.hypot(each["error"], truth["error"]) for each in found
            )
    table = pd.concat(ratios).dropna()
    by_measure = table.groupby(["level", "measure"]).agg(
        ["mean", "std", lambda each: (each.abs() <= 2).mean(), lambda each: each.abs().max()]
    )
    print(by_measure.set_axis(["mean", "spread", "within_2", "most"], axis=1).round(2).to_string())
    for level, each in table.abs().groupby("level"):
        figures.append((f"{level}: percent within two stated errors", against(100 * (each <= 2).mean(), 93)))
        figures.append(
            ("  percent beyond four, and the furthest", f"{100 * (each > 4).mean():.2f} and {each.max():.1f}")
        )
    return figures
