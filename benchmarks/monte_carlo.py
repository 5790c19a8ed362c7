"""Monte Carlo: speed, variance, and Mamon et al.'s change of numeraire."""

from itertools import count

import numpy as np

from benchmarks.books import (
    HESTON,
    RATCHET,
    Figures,
    against,
    case,
    cpu_seconds,
    in_force,
    months_left,
    pricing_seconds,
    run_of,
)
from benchmarks.peers import bare_ratchet, lifelib_steps_a_second
from pipeline.analyses.validation import references
from pipeline.api import price
from pipeline.inputs import Run


def speed() -> Figures:
    book, peer = in_force(3000), lifelib_steps_a_second()
    figures = [("lifelib EX4, policy-scenario-months a second", f"{peer:.3g}")]
    for precision in ("double", "single"):
        run = run_of(RATCHET, "montecarlo", {"engine.paths": 4096, "engine.precision": precision})
        ours = 4096 * months_left(run, book) / pricing_seconds(run, book, repeats=3)
        figures.append(
            (f"A ratchet, a fee on the base and dynamic lapses, {precision} precision", f"{ours:.3g}")
        )
        figures.append(("  times lifelib", against(ours / peer, 250)))
    growth = np.random.default_rng(0).lognormal(0, 0.05, (270, 128))
    bare = 5000 * growth.size / cpu_seconds(lambda: bare_ratchet(growth, 5000))
    return [*figures, ("A bare loop for that product alone, in doubles, times lifelib", f"{bare / peer:.0f}")]


def groups() -> Figures:
    run = run_of(RATCHET, "montecarlo")
    books = in_force(100_000, groups=100_000), in_force(100_000, groups=200)
    alone, grouped = (pricing_seconds(run, book, repeats=1) / months_left(run, book) for book in books)
    return [
        (
            "100,000 groups of one against 200 of 500, cost a policy-month",
            against(alone / grouped, 2, at_most=True),
        )
    ]


def heston() -> Figures:
    """Each on a seed of its own, so that drawing the scenarios counts."""
    figures, seeds = [], count(1)
    for label, policies, changes in (
        ("20,000 policies on all of 1,024 paths", 20_000, {}),
        (
            "100,000 on 32 of 4,096, with Greeks",
            100_000,
            {"engine.paths": 4096, "engine.paths_per_policy": 32, "measures": ["greeks"]},
        ),
    ):
        run, book = run_of(RATCHET, "montecarlo", changes), in_force(policies)
        seconds = [
            pricing_seconds(run.changed(each | {"engine.seed": next(seeds)}), book, repeats=1)
            for each in [{}, {"market.equity": {"variance": HESTON}}] * 2
        ]
        ratio = min(seconds[1::2]) / min(seconds[::2])
        figures.append((f"Heston over lognormal: {label}", against(ratio, 1.3, at_most=True)))
    return figures


def _variance(run: Run, sampling: str, seeds: int = 4) -> float:
    changes = {"engine.name": "montecarlo", "engine.sampling": sampling, "measures": ["value"]}
    runs = (run.changed(changes | {"engine.seed": seed}) for seed in range(seeds))
    return float(np.mean([price(each)["guarantee_value_error"].iloc[0] ** 2 for each in runs]))


def variance() -> Figures:
    runs = [
        case(row["case"], row["set"])
        for row in references()
        if "montecarlo" in row["engines"] and "source" not in row
    ]
    # An empty account has no variance either way.
    ratios = [plain / _variance(run, "monthly") for run in runs if (plain := _variance(run, "plain"))]
    return [
        (
            f"Variance of plain sampling over ours, median of {len(ratios)} reference cases",
            against(np.median(ratios), 20),
        ),
        ("  least and most", f"{min(ratios):,.0f} and {max(ratios):,.0f}"),
    ]


def numeraire() -> Figures:
    """Variance times cost, for one policy with its draws: a fresh seed keeps scenarios from being reused."""
    run = case(
        "stochastic_mortality",
        {"products.gmib.income.bases": ["benefit_base", "high_water"], "engine.paths": 65536},
    )
    effort = {}
    for sampling in ("plain", "monthly", "endowment"):
        seeds = (
            {"engine.sampling": sampling, "engine.seed": seed, "measures": ["value"]}
            for seed in (101, 102, 103)
        )
        seconds = min(pricing_seconds(run.changed(each), repeats=1) for each in seeds)
        effort[sampling] = seconds * _variance(run, sampling, seeds=2)
    return [
        (
            "Step-up base: endowment measure against plain monthly paths, at equal error",
            f"{effort['plain'] / effort['endowment']:,.0f} times faster",
        ),
        (
            "  against quasi-random monthly paths",
            f"{effort['monthly'] / effort['endowment']:,.0f} times faster",
        ),
    ]
