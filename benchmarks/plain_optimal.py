"""Kalife et al.'s Product A in plain numpy and scipy: the engine's nodes, time steps, sample points and choices.

It tries every choice at every point. It shares none of the engine's rules,
so its value is also a check on them.
"""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_banded

from pricers.engines.pde.grid import grid
from pricers.engines.pde.search import HALVINGS, SCAN, STEP
from pricers.engines.pde.workspace import EVENT_SAMPLES

RATE, VOLATILITY, MANAGEMENT, RIDER, ROLLUP, ALLOWANCE, AGE, YEARS = (
    0.02,
    0.2,
    0.025,
    0.01,
    0.06,
    0.06,
    60,
    25,
)


def _survival(age: float, years: np.ndarray | float) -> np.ndarray:
    return np.exp(np.exp((age - 87.43) / 9.645) * (1 - np.exp(years / 9.645)))


def _income(age: int) -> float:
    years = np.arange(121 - age)
    rate = np.interp(age, [70, 75, 80, 85], [0.05, 0.056, 0.063, 0.07])
    return rate * float(_survival(age, years) @ np.exp(-RATE * years))


def product_a() -> float:
    """The contract's value for a premium of 1."""
    mesh = grid(1, can_empty=True)
    x, bands = mesh.nodes[: mesh.size], mesh.diffusion * VOLATILITY**2 / 96
    points = x + ((np.arange(EVENT_SAMPLES) + 0.5) / EVENT_SAMPLES - 0.5)[:, None] * mesh.widths[: mesh.size]
    matrix = np.array([-np.roll(bands[2], 1), 1 - bands[1], -np.roll(bands[0], -1)])

    def charged(account: np.ndarray) -> np.ndarray:
        return np.maximum(account * np.exp(-MANAGEMENT / 24) - RIDER / 24, 0)

    def carried(values: np.ndarray):  # type: ignore[no-untyped-def]
        """From the start of a month to its growth."""
        for _ in range(2):
            values = 2 * solve_banded((1, 1), matrix, values) - values
        spline = CubicSpline(x[1:], values[1:])

        def at(account: np.ndarray) -> np.ndarray:
            grown = np.maximum(account - RIDER / 24, 0) * np.exp((RATE - MANAGEMENT / 2) / 12)
            return np.exp(-RATE / 12) * np.where(grown > 0, spline(grown), values[0])

        return at

    values = np.maximum(charged(points), (1 + ROLLUP) * _income(AGE + YEARS)).mean(axis=0) * _survival(
        AGE + YEARS - 1, 1
    )
    for month in range(12 * YEARS - 1, 0, -1):
        later = carried(values)
        if month % 12:
            values = later(charged(x))
            continue
        year, account = month // 12, charged(points)
        income = (1 + ROLLUP) * _income(AGE + year) if year >= 10 else 0.0

        def worth(choice: np.ndarray | float, account: np.ndarray = account, later=later) -> np.ndarray:  # type: ignore[no-untyped-def]
            allowed = np.minimum(account, ALLOWANCE)
            free, share = (
                allowed * np.clip(choice, 0, 1),
                np.clip(np.asarray(choice) - 1, 0, 1) * (account > ALLOWANCE),
            )
            base = (1 + ROLLUP - free) * (1 - share)
            return free + share * (account - free) + base * later((account - free) / (1 + ROLLUP - free))

        tried = np.array([worth(choice) for choice in SCAN])
        best, choice = tried.max(axis=0), SCAN[tried.argmax(axis=0)]
        for halving in range(1, HALVINGS + 1):
            for trial in (choice - STEP / 2**halving, choice + STEP / 2**halving):
                found = worth(trial)
                best, choice = np.maximum(found, best), np.where(found > best, trial, choice)
        best = np.where((account == 0) & (income > 0), income, np.maximum(best, income))
        values = best.mean(axis=0) * _survival(AGE + year - 1, 1)
    return float(carried(values)(np.ones(1))[0])
