"""A model fitted to a file of quotes, with what a reader of the results should know about the fit."""

from collections.abc import Callable
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.inputs.files import Source
from pipeline.inputs.quotes import read_option_quotes, read_swaption_quotes
from pipeline.inputs.sources import QuoteSource
from pricers.market import european, swaptions
from pricers.market.european import RandomRates
from pricers.market.fitting import Bounds, Fit, Parameters
from pricers.terms.market import HullWhite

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
        used = self.quotes[self.quotes["dropped"].isna()]
        return float((used["years"] + used.get("tenor", 0.0)).max())

    @property
    def record(self) -> dict[str, object]:
        return {"file": self.file, "parameters": self.parameters, "held": self.held}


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
    used, reasons = quotes[quotes["dropped"].isna()].sort_values(order), quotes["dropped"].value_counts()
    if len(used) < (least := max(len(bounds) - len(held), 1)):
        why = "".join(f"; {count:,} are dropped ({reason})" for reason, count in reasons.items())
        raise InputError(
            f"{source.name} has {len(used)} quotes that can be used; expected at least {least}{why}"
        )
    found = fit(used)
    quotes["fitted"] = pd.Series(found.fitted, used.index)
    miss = np.sqrt(np.mean((found.fitted - used["quoted"]) ** 2)) / used["quoted"].mean()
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
