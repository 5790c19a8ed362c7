"""Least squares over the parameters that are not held."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from pricers.terms.spec import Floats

Parameters = dict[str, float]
Bounds = Mapping[str, tuple[float, float]]


class Fit(NamedTuple):
    parameters: Parameters
    fitted: Floats  # by quote
    at_bound: list[str]


def fit(
    model: Callable[[Parameters], Floats],
    quoted: Floats,
    start: Parameters,
    held: Parameters,
    bounds: Bounds,
    tolerance: float = 1e-8,
) -> Fit:
    """It stops once a step changes the sum, or the parameters, by less than `tolerance` of them."""
    from scipy.optimize import least_squares

    free = [name for name in bounds if name not in held]

    def named(values: Floats) -> Parameters:
        found = dict(zip(free, values.tolist(), strict=True)) | held
        return {name: found[name] for name in bounds}

    low, high = np.reshape([bounds[name] for name in free], (-1, 2)).T
    best = np.clip([start[name] for name in free], low, high)
    if free:
        scale = np.abs(quoted).mean()
        best = least_squares(
            lambda values: (model(named(values)) - quoted) / scale,
            best,
            bounds=(low, high),
            x_scale="jac",
            ftol=tolerance,
            xtol=tolerance,
        ).x
    near = np.minimum(best - low, high - best) < 1e-5 * (high - low)
    return Fit(named(best), model(named(best)), np.array(free, dtype=str)[near].tolist())
