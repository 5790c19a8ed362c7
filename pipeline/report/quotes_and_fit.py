"""The sections on models that were fitted to quotes."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pipeline.inputs.assumptions.calibration import in_use, misfit
from pipeline.report import charts
from pipeline.report.content import Finding, Section
from pipeline.report.exhibits import Exhibit, tabulate
from pipeline.report.wording import NumberFormat, clipped, counted
from pipeline.results.contents import Results

TITLE = "Calibration"
MOST_TERMS = 6  # in a chart


def misfit_by_term(quotes: pd.DataFrame) -> pd.DataFrame:
    used = in_use(quotes)
    by_term = used.assign(misfit=(used["fitted"] - used["quoted"]) ** 2).groupby(used["years"].round(3))
    table = by_term.agg(
        quotes=("row", "size"), **{name: (name, "mean") for name in ("quoted", "fitted", "misfit")}
    )
    return table.assign(misfit=np.sqrt(table["misfit"])).reset_index().rename(columns={"years": "term"})


def dropped_by_reason(quotes: pd.DataFrame) -> pd.DataFrame:
    return quotes["dropped"].value_counts().rename_axis("reason").reset_index(name="quotes")


def fit_reading(key: str, quotes: pd.DataFrame) -> str:
    name, used, miss = clipped(key.removeprefix("market.")), in_use(quotes), misfit(quotes)
    size = f"{1e4 * miss:.1f} basis points" if key.endswith(".rates") else f"{100 * miss:.2f} points"
    return f"The fit of {name} is off by {size} of volatility on {counted(len(used), 'quote')}."


def findings(results: Results) -> Iterator[Finding]:
    """A fit that is in doubt is among the warnings, and gets no tick."""
    for key, fit in results.manifest.get("calibration", {}).items():
        if not any(fit["file"] in each or key in each for each in results.manifest["warnings"]):
            table = results.tables["calibration"]
            yield Finding(True, fit_reading(key, table[table["key"] == key]), TITLE)


def calibration(results: Results) -> Section | None:
    fits = results.manifest.get("calibration")
    return calibration_section(fits, results.tables["calibration"]) if fits else None


def calibration_section(fits: Mapping[str, Mapping[str, Any]], table: pd.DataFrame) -> Section:
    readings, parts = [], list[charts.Chart | Exhibit | None]()
    for key, fit in fits.items():
        quotes, name = table[table["key"] == key], clipped(key.removeprefix("market."))
        readings.append(fit_reading(key, quotes))
        parameters = pd.DataFrame(
            [
                (each, f"{value:.5g}", "held" if each in fit["held"] else "fitted")
                for each, value in fit["parameters"].items()
            ],
            columns=["parameter", "value", "source"],
        )
        dropped = dropped_by_reason(quotes)
        parts += [
            _chart(name, in_use(quotes)),
            tabulate(f"Parameters of {name}, from {clipped(fit['file'])}", parameters),
            tabulate(
                f"Misfit of {name} by term", misfit_by_term(quotes), source="calibration.parquet", folded=True
            ),
            tabulate(f"Quotes dropped for {name}", dropped, folded=True) if len(dropped) else None,
        ]
    note = "A misfit is a root mean square. Each quote is in calibration.parquet, with its fit or why it was dropped."
    return Section(TITLE, " ".join(readings), parts, note)


def _chart(name: str, used: pd.DataFrame) -> charts.Chart:
    is_swaption = used["tenor"].notna().any()
    across, title = ("tenor", "The swap's years") if is_swaption else ("moneyness", "Strike over forward")
    terms = np.unique(used["years"])
    if len(terms) > MOST_TERMS:  # spread by ratio, as terms are
        wanted = np.geomspace(terms[0], terms[-1], MOST_TERMS)
        terms = np.unique(terms[np.abs(np.log(terms / wanted[:, None])).argmin(axis=1)])
    series = {
        f"{term:.3g} years": used[used["years"] == term].set_index(across).sort_index()[["quoted", "fitted"]]
        for term in terms
    }
    measure = "Normal volatility" if is_swaption else "Implied volatility"
    axis = charts.Axis.of(measure, used["quoted"], NumberFormat(2 + is_swaption, percent=True))
    return charts.points_and_lines(f"Quotes (dots) and the fit of {name} (lines)", title, axis, series)
