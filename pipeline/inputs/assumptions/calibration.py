"""A model fitted to a file of quotes, with what a reader of the results should know about the fit."""

from collections.abc import Callable, Collection, Iterator
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.inputs.assumptions.quotes import read_option_quotes, read_swaption_quotes
from pipeline.inputs.keys.sources import QuoteSource
from pipeline.inputs.reading.files import Source
from pricers.market import european, swaptions
from pricers.market.european import RandomRates
from pricers.market.fitting import Bounds, Fit, Parameters
from pricers.terms.basis import Basis
from pricers.terms.market import HullWhite
from pricers.terms.settings import Engine

Held = tuple[tuple[str, float], ...]

COLUMNS = ("key", "row", "years", "moneyness", "tenor", "quoted", "fitted", "dropped")
POOR = 0.1  # of the mean quote, as a root mean square error
FAR_LONGER = 2  # times the longest quote


class Calibration(NamedTuple):
    file: str
    parameters: Parameters
    held: list[str]
    quotes: pd.DataFrame

    @property
    def reach(self) -> float:
        """The years that its quotes speak of."""
        used = in_use(self.quotes)
        return float((used["years"] + used.get("tenor", 0.0)).max())


def in_use(quotes: pd.DataFrame) -> pd.DataFrame:
    return quotes[quotes["dropped"].isna()]


def misfit(quotes: pd.DataFrame) -> float:
    """The root mean square, over those in use."""
    return float(np.sqrt(((quotes["fitted"] - quotes["quoted"]) ** 2).mean()))


def fit_records(calibrations: dict[str, Calibration]) -> dict[str, dict[str, object]]:
    return {
        key: {"file": each.file, "parameters": each.parameters, "held": each.held}
        for key, each in calibrations.items()
    }


def as_fitted(calibrations: dict[str, Calibration], changed: Collection[str]) -> dict[str, float | None]:
    """Overrides that put parameters in place of quotes, but for the quotes that these paths change."""
    return {
        f"{key}.{name}": value
        for key, each in calibrations.items()
        if not any(path.startswith(f"{key}.quotes") for path in changed)
        for name, value in (each.parameters | {"quotes": None}).items()
    }


def unlike_the_fit(
    calibrations: dict[str, Calibration], shared: Engine, bases: dict[str, Basis]
) -> Iterator[str]:
    """An index is fitted once, for rates as the run's own engine takes them."""
    fitted = [key for key in calibrations if key.endswith(".variance")]
    for name, basis in bases.items() if fitted else ():
        if basis.random_rates != basis.replace(engine=shared).random_rates:
            yield (
                f"{fitted[0]} is fitted for engine.rates: {shared.rates}, so products.{name}, which has "
                f"rates: {basis.engine.rates}, does not give back the quotes; value it in a run of its own"
            )


def quote_table(calibrations: dict[str, Calibration]) -> pd.DataFrame:
    """Every quote that was read, by the key of the section that it fits."""
    table = pd.concat([each.quotes.assign(key=key) for key, each in calibrations.items()], ignore_index=True)
    return table.reindex(columns=COLUMNS).astype({"dropped": "str"})


def calibrate_heston(
    source: Source, spec: QuoteSource, held: Held, today: date | None, rates: RandomRates
) -> Calibration:
    def fit(used: pd.DataFrame) -> Fit:
        if used["years"].nunique() == 1 and not {"mean", "speed"} <= dict(held).keys():
            source.warn(
                "all its quotes are of one term, which cannot settle mean and speed; give those beside it"
            )
        years, moneyness, quoted = used[["years", "moneyness", "quoted"]].to_numpy().T
        return european.fit_heston(years, moneyness, quoted, rates, dict(held))

    return _calibrated(source, read_option_quotes(source, spec, today), fit, held, european.BOUNDS)


def calibrate_hull_white(source: Source, spec: QuoteSource, held: Held, rates: HullWhite) -> Calibration:
    def fit(used: pd.DataFrame) -> Fit:
        years, tenors, quoted = used[["years", "tenor", "quoted"]].to_numpy().T
        return swaptions.fit_hull_white(rates, years, tenors, quoted, spec.payments_a_year, dict(held))

    return _calibrated(source, read_swaption_quotes(source, spec), fit, held, swaptions.BOUNDS)


def _calibrated(
    source: Source, quotes: pd.DataFrame, fit: Callable[[pd.DataFrame], Fit], held: Held, bounds: Bounds
) -> Calibration:
    quotes = quotes.reset_index(drop=True)
    order = [name for name in ("years", "moneyness", "tenor", "quoted") if name in quotes]
    used, reasons = in_use(quotes).sort_values(order), quotes["dropped"].value_counts()
    if len(used) < (least := max(len(bounds) - len(held), 1)):
        why = "".join(f"; {count:,} are dropped ({reason})" for reason, count in reasons.items())
        raise InputError(
            f"{source.name} has {len(used)} quotes that can be used; expected at least {least}{why}"
        )
    found = fit(used)
    quotes["fitted"] = pd.Series(found.fitted, used.index)
    miss = misfit(quotes) / used["quoted"].mean()
    if miss > POOR:
        source.warn(
            f"the fit is poor: it misses the quotes by {miss:.0%} of their mean; `gmxb calibrate` shows where"
        )
    for name in found.at_bound:
        source.warn(
            f"the fitted {name} is at its bound, {found.parameters[name]:.4g}, so the quotes do not settle it; "
            "give it beside them to hold it"
        )
    return Calibration(source.name, found.parameters, list(dict(held)), quotes)
