"""The forms in which a scenario file may give an index, and whether its figures look like the form stated.

Arrays are by scenario and month.
"""

import numpy as np

from pipeline.errors import InputError
from pipeline.inputs.keys.sources import ScenarioSource
from pricers.terms.spec import Floats

_FEWEST_STEPS, _AMPLE_STEPS = 10, 100  # from one month to the next: to suspect a form, and to be sure of it
_WILDEST_MONTH = 0.12  # the median move at a volatility of 60%
_CALMEST_EQUITY = 0.005  # a volatility
_ERRORS = 3.5


def simple_returns(figures: Floats, start: Floats | None, spec: ScenarioSource, where: str) -> Floats:
    """`start` is month 0, if the file has it."""
    with np.errstate(all="ignore"):  # what is not a return is refused by its row
        if spec.returns == "log":
            return np.expm1(figures)
        if spec.returns == "factors":
            return figures - 1
        if spec.returns not in ("cumulative", "levels"):
            return figures
        unit = 1.0 if spec.returns == "cumulative" else 0.0
        if start is None and spec.returns == "levels" and abs(np.median(figures[:, 0]) - 1) > 0.15:
            raise InputError(
                f"{where} does not start from 1; give each scenario a month 0 with its opening level"
            )
        levels = np.hstack([np.ones_like(figures[:, :1]) if start is None else start + unit, figures + unit])
        return np.where(levels[:, 1:] > 0, levels[:, 1:] / levels[:, :-1] - 1, -1.0)


def percent_key(spec: ScenarioSource, kind: str) -> str:
    other = spec.percent not in (None, "neither", kind)
    return f"for percentages set percent: {'both' if other else kind}"


def expected(returns: Floats, spec: ScenarioSource) -> str:
    form = "a month's simple return as a decimal above -1, such as 0.01"
    if spec.returns not in (None, "simple"):
        form = f"a figure that, as returns: {spec.returns}, makes the month's return above -1 and at most 10"
    many = np.mean(~(np.abs(returns) < 0.5)) > 0.1 and spec.percent not in ("returns", "both")
    return f"{form}; {percent_key(spec, 'returns')}" if many else form


def is_ample(returns: Floats) -> bool:
    return returns[:, 1:].size >= _AMPLE_STEPS


def _size(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(np.clip(values, -1e9, 1e9)))))


def _roughness(values: Floats) -> float:
    """About 2 where months are independent, near 0 where they add up, and 3 for the changes of independent ones."""
    return (_size(np.diff(np.clip(values, -1e9, 1e9))) / max(_size(values), 1e-12)) ** 2


def accumulates(values: Floats) -> bool:
    """A money fund's returns also persist and spread out, but they stay small."""
    spread = max(1.5, np.sqrt(values.shape[1]) / 3) * _size(values[:, 0])
    enough = values[:, 1:].size >= _FEWEST_STEPS
    return enough and _roughness(values) < 0.6 and _size(values[:, -1]) > max(0.03, spread)


def _alternates(values: Floats) -> bool:
    return values[:, 1:].size >= 3 * _AMPLE_STEPS and _roughness(values) > 2.7 and np.abs(values).max() < 1


def _stays_put(values: Floats) -> bool:
    """Whether what they compound to is no further from its start in the last month than in the first."""
    with np.errstate(all="ignore"):
        grown = np.cumsum(np.nan_to_num(np.log1p(values)), axis=1)
    return (
        len(values) >= 8 and values.shape[1] >= 8 and 1e-9 < _size(grown[:, -1]) < 1.5 * _size(grown[:, :2])
    )


def misread(returns: Floats, spec: ScenarioSource) -> str | None:
    """Why these are not each month's own returns, and the key that mends it."""
    if spec.returns is None:
        first = float(np.median(returns[:, 0]))
        if returns.min() > 0 and first > 0.7:
            if first > 1.5 or accumulates(returns - 1):
                return "looks like index levels, not each month's return; set returns: levels"
            return "looks like growth factors or levels, not returns; set returns to factors or levels"
        if accumulates(returns):
            return (
                "looks like returns since the start, not each month's own; "
                "set returns to cumulative if it is, and otherwise to simple"
            )
    elif spec.returns == "factors" and accumulates(returns):
        return "looks like index levels, not each month's factor; set returns: levels"
    elif spec.returns in ("cumulative", "levels") and (_alternates(returns) or _stays_put(returns)):
        own = "simple" if spec.returns == "cumulative" else "factors"
        return f"looks like each month's own figure, not one since the start; set returns: {own}"
    return None


def doubt(index: str, returns: Floats, rates: Floats | None, spec: ScenarioSource) -> str | None:
    """With the rates if the scenarios are for pricing, where an index earns them on average."""
    usual, volatility = np.median(np.abs(returns)), np.sqrt(12 * returns.var(axis=0).mean())
    if usual > _WILDEST_MONTH and spec.percent is None:
        return (
            f"moves by about {usual:.0%} a month; expected each month's own return as a decimal: "
            f"{percent_key(spec, 'returns')}, and otherwise percent: neither"
        )
    if index == "equity" and 1e-6 < volatility < _CALMEST_EQUITY and spec.percent != "neither":
        advice = "set percent: neither if that is meant"
        if spec.percent in ("returns", "both"):
            advice = "leave the returns out of percent if they are decimals"
        return f"has a volatility of only {volatility:.2%} a year; {advice}"
    if rates is not None and spec.returns is None and is_ample(returns):
        as_simple, as_log = (growth * np.exp(-rates / 12) - 1 for growth in (1 + returns, np.exp(returns)))
        error = as_simple.std() / np.sqrt(as_simple.size)
        if as_simple.mean() < -_ERRORS * error - 1e-6 and abs(as_log.mean()) < -as_simple.mean() / 2:
            return (
                "earns the rate only if its figures are log returns; "
                "set returns to log if they are, and otherwise to simple"
            )
    return None
