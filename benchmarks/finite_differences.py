"""The PDE engine against QuantLib, and against a plain version of its own method."""

import time

import numba
import numpy as np
import pandas as pd

from benchmarks.books import (
    HESTON,
    RATCHET,
    Figures,
    against,
    case,
    cpu_seconds,
    in_force,
    pricing_seconds,
    run_of,
)
from benchmarks.peers import quantlib_node_steps_a_second, quantlib_puts
from benchmarks.plain_optimal import product_a
from pipeline.api import price
from pipeline.inputs import Run, read_book
from pipeline.planning.arrays import policies_of, pricing_columns
from pricers.contract.contracts import Contracts
from pricers.engines.pde.diffusion import diffuse
from pricers.engines.pde.engine import measures_of, solve
from pricers.engines.pde.systems import Systems
from pricers.engines.pde.workspace import workspace
from pricers.kernels.lanes import DOUBLES

PUT = {"fees": {"rider": 0.01}, "death": None, "accumulation": {"bases": ["benefit_base"]}}
FLAT = {
    "market.rates": {"model": "flat", "rate": 0.03},
    "market.equity": {"volatility": 0.2},
    "mortality": None,
    "behaviour": None,
}


def _contracts(run: Run, book: pd.DataFrame) -> Contracts:
    basis = next(iter(run.bases.values()))
    return Contracts.compile(basis, policies_of(pricing_columns(read_book(run, book).policies, []), basis))


def _node_steps_a_second(contracts: Contracts) -> float:
    """On the default fine grid, set-up included. Each measure of each group is one system; idle lanes do not count."""
    measures = measures_of(contracts)

    def work() -> int:
        total = 0
        for block in Systems(contracts).blocks(0, 1, len(measures)):
            solve(block, measures)
            total += (
                block.grid.size
                * len(measures)
                * np.cumsum(block.steps * (np.arange(len(block.steps)) > 0))[block.problem.length].sum()
            )
        return total

    return work() / cpu_seconds(work)


def _solver_alone(steps: int = 20_000) -> float:
    """Node-steps a second with no contract rules between the steps."""
    block = next(
        Systems(_contracts(run_of(PUT, "pde", FLAT), in_force(DOUBLES, groups=DOUBLES))).blocks(0, 1, 1)
    )
    work = workspace(block.problem, block.grid, 1)
    stepping = numba.njit(lambda bands, solver, values: diffuse(bands, solver, values, 1.0, steps))
    return (
        DOUBLES
        * block.grid.size
        * steps
        / cpu_seconds(lambda: stepping(block.grid.diffusion, work.solver, work.columns))
    )


def speed() -> Figures:
    peer, book = quantlib_node_steps_a_second(), in_force(1000, groups=1000)
    puts, ratchets = (
        _node_steps_a_second(_contracts(run_of(each, "pde", FLAT), book)) for each in (PUT, RATCHET)
    )
    return [
        ("QuantLib FdBlackScholesVanillaEngine, node-steps a second", f"{peer:.3g}"),
        ("PDE on puts", f"{puts:.3g}"),
        ("  times QuantLib", against(puts / peer, 40)),
        ("  its tridiagonal steps alone, times QuantLib", f"{_solver_alone() / peer:.0f}"),
        ("PDE with a ratchet, a fee on the base and dynamic lapses", f"{ratchets:.3g}"),
        ("  times QuantLib", against(ratchets / peer, 20)),
    ]


def _puts() -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
    spots, years = np.tile(np.linspace(70, 130, 20), 10), np.repeat(np.arange(1, 20, 2), 20)
    book = pd.DataFrame(
        {"policy_id": np.arange(200).astype(str), "product": "p", "issue_age": 60, "benefit_base": 100.0}
    )
    return spots, years, book.assign(account_value=spots, term_years=years)


def two_factors() -> Figures:
    """QuantLib takes the least of its grids that is accurate enough, judged on every seventh put."""
    (spots, years, book), run = _puts(), run_of(PUT, "pde", FLAT | {"market.equity": {"variance": HESTON}})
    found, exact = (
        price(run.with_engine(name=name), book)
        .set_index("policy_id")["guarantee_value"][book["policy_id"]]
        .to_numpy()
        for name in ("pde", "analytic")
    )
    ours, reached, some = pricing_seconds(run, book), np.abs(found - exact).max() / 100, slice(None, None, 7)
    figures = [
        ("200 puts under Heston: the PDE at default settings", f"{ours:.2f} s (worst error {reached:.0e})")
    ]
    for label, allowed in (("the engine's tolerance", 5e-4), ("our accuracy", reached)):
        for size in (10, 13, 16, 20, 25, 32, 40, 50, 64):  # time steps and levels; three times as many nodes
            started = time.process_time()
            error = (
                np.abs(quantlib_puts(spots[some], years[some], size, 3 * size, size) - exact[some]).max()
                / 100
            )
            theirs = (time.process_time() - started) * len(spots) / len(spots[some])
            if error <= allowed:
                break
        figures += [
            (
                f"QuantLib's FdHestonVanillaEngine towards {label}",
                f"{theirs:.2f} s (worst error {error:.0e})",
            ),
            ("  times faster" + ", at least" * bool(error > allowed), against(theirs / ours, 5)),
        ]
    return figures


def time_to_tolerance() -> Figures:
    (spots, years, book), run = _puts(), run_of(PUT, "pde", FLAT)
    exact = price(run.with_engine(name="analytic"), book)["guarantee_value"].to_numpy()
    ours, our_error = (
        pricing_seconds(run, book),
        np.abs(price(run, book)["guarantee_value"] - exact).max() / 100,
    )

    def within(steps: int, nodes: int) -> bool:
        return bool(np.abs(quantlib_puts(spots, years, steps, nodes) - exact).max() <= 1e-4 * 100)

    grids = sorted(
        (
            (steps, nodes)
            for steps in (10, 20, 40, 80, 160, 320, 640)
            for nodes in (50, 100, 150, 200, 300, 400, 800)
        ),
        key=np.prod,
    )
    steps, nodes = next(grid for grid in grids if within(*grid))
    theirs = cpu_seconds(lambda: quantlib_puts(spots, years, steps, nodes))
    apart = pricing_seconds(run, book.assign(issue_age=np.arange(200) % 20 + 50))
    return [
        (
            "200 puts to 1e-4 of the strike: QuantLib on its least grid",
            f"{theirs * 1e3:.0f} ms ({steps} steps, {nodes} nodes)",
        ),
        ("  PDE at default settings, in 10 groups", f"{ours * 1e3:.0f} ms (worst error {our_error:.0e})"),
        ("  PDE, each put in a group of its own", f"{apart * 1e3:.0f} ms"),
    ]


def optimal() -> Figures:
    run, count = case("optimal_behaviour", {"measures": ["value"]}), 32
    fees = np.linspace(0.01, 0.02, count)
    book = pd.DataFrame(
        {
            "policy_id": fees.astype(str),
            "product": "gmib",
            "issue_age": 60,
            "account_value": 1e5,
            "rider_fee": fees,
        }
    )
    contracts, contract_only = _contracts(run, book), np.array([0])

    def work() -> float:
        values = [solve(block, contract_only)[0] for block in Systems(contracts).blocks(0, 1, 1)]
        return values[0][0, 0, 0]

    ours, plain = cpu_seconds(work) / count, cpu_seconds(product_a)
    return [
        (
            "Product A, optimal, on the default fine grid: numpy and scipy",
            f"{plain * 1e3:.0f} ms, value {1e5 * product_a():,.0f}",
        ),
        ("  PDE engine", f"{ours * 1e3:.1f} ms, value {work():,.0f}"),
        ("  times faster", against(plain / ours, 20)),
    ]
