"""Continuous zero rates from par yields, swaps, EIOPA's workbook or a plain table."""

import re
from datetime import date

import numpy as np

from pipeline.errors import InputError
from pipeline.inputs import cells
from pipeline.inputs.cells import simplified
from pipeline.inputs.files import Source
from pipeline.inputs.limits import MOST_ASSUMPTION_BYTES, refuse_above
from pipeline.inputs.messages import suggestion
from pipeline.inputs.sources import CurveSource
from pipeline.inputs.tables import Table, read_table, warn_of_unused
from pricers.terms.spec import accumulate

Rates = dict[float, float]  # by years

_PERIODS = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}
_YEARS = ("years", "year", "term", "tenor", "maturity")
_RATE = ("rate", "zero_rate", "spot_rate", "par_rate", "swap_rate", "yield", "spot", "zero")
_FRESH_DAYS = 4  # a long weekend
_MOST_TENORS = 2400


def read_curve(source: Source, spec: CurveSource, today: date | None) -> Rates:
    if spec.treasury or spec.eiopa:
        warn_of_unused(
            spec,
            source,
            "the publisher settles that",
            "percent",
            *["encoding", "decimal_mark", "date_order"] * bool(spec.eiopa),
        )
    else:
        warn_of_unused(spec, source, "the file has no dates", "date_order")
    if spec.treasury:
        return bootstrap(_treasury_yields(source, spec, today), 2, source.name)
    if spec.eiopa:
        return _continuous(_eiopa_rates(source, spec, today), "annual")
    return stated_curve(spec, source.name, _plain_rates(source, spec))


def stated_curve(spec: CurveSource, name: str, rates: Rates | None = None) -> Rates:
    """From par or zero rates: those given, or else those written in the run file."""
    stated = rates or spec.par_swaps or spec.table
    assert isinstance(stated, dict)
    if spec.payments_a_year:
        return bootstrap(stated, spec.payments_a_year, name)
    return _continuous(stated, spec.compounding)


def bootstrap(par: Rates, payments_a_year: int, name: str) -> Rates:
    """The log-linear curve on which a bond paying each par rate is worth 1. The first period may be short."""
    from scipy.optimize import brentq

    refuse_above(_MOST_TENORS, len(par), name, "tenors")
    zero_rates: Rates = {}

    def mispricing(zero_rate: float, years: float) -> float:
        coupons = years - np.arange(np.ceil(years * payments_a_year - 1e-9))[::-1] / payments_a_year
        discount = np.exp(-accumulate(zero_rates | {years: zero_rate}, coupons))
        return float(par[years] * np.diff(coupons, prepend=0) @ discount + discount[-1] - 1)

    for years in sorted(par):
        try:
            zero_rates[years] = brentq(mispricing, -0.2, 0.5, args=(years,), xtol=1e-15)
        except (ValueError, IndexError):
            raise InputError(
                f"{name}: no zero rate fits the par rate {par[years]:g} at {years:g} years; "
                "check it and those before"
            ) from None
    return zero_rates


def _continuous(rates: Rates, compounding: str | None) -> Rates:
    periods = _PERIODS.get(compounding or "")
    return {
        years: periods * float(np.log1p(rate / periods)) if periods else rate for years, rate in rates.items()
    }


def _years(label: str) -> float | None:
    """A tenor such as `3 Mo`, `1.5 Month` or `10Y`."""
    parts = re.fullmatch(r"(\d+(?:\.\d+)?)[\s_-]*(m|mos?|months?|y|yrs?|years?)", label.strip().lower())
    return float(parts[1]) / (12 if parts[2].startswith("m") else 1) if parts else None


def _treasury_yields(source: Source, spec: CurveSource, today: date | None) -> Rates:
    if today is None:
        raise InputError(f"{source.name} has a curve for each day; give valuation_date to choose one")
    table = read_table(
        source, lambda cell: simplified(cell) == "date" or _years(cell), spec, MOST_ASSUMPTION_BYTES
    )
    header = table.require("date")
    tenors = {label: years for label in table.columns if (years := _years(label))}
    table = table.with_mark(tenors, spec.decimal_mark)
    column, where = table.columns[header], f"{table.name}: {header}"
    try:
        days, _ = cells.dates(column, where, spec.date_order)
    except InputError:
        days, _ = cells.dates(column, where, "month_first")
        source.warn("dates read with the month first, as the Treasury writes them; set date_order to be sure")
    table.refuse(np.isnat(days), header, "a date with a four-digit year, such as 12/31/2025")

    yields = {years: table.numbers(label, "implied", blanks=True) for label, years in tenors.items()}
    usable = (days <= np.datetime64(today)) & np.isfinite(list(yields.values())).any(axis=0)
    if not usable.any():
        raise InputError(
            f"{table.name} has no yields on or before {today}; expected columns such as 10 Yr by then"
        )
    day = days[usable].max()
    rows = np.flatnonzero(usable & (days == day))
    curves = [
        {years: float(rates[row]) for years, rates in yields.items() if np.isfinite(rates[row])}
        for row in rows
    ]
    if any(curve != curves[0] for curve in curves):
        raise InputError(f"{table.name} has different yields for {day} in rows {table.rows[rows]}; keep one")
    if max(curves[0]) >= 10 and max(curves[0].values()) < 0.002:
        raise InputError(f"{table.name} seems to hold decimals; expected percentages, as the Treasury writes")
    _warn_if_stale(source, day.item(), today)
    return curves[0]


def _eiopa_rates(source: Source, spec: CurveSource, today: date | None) -> Rates:
    sheet, country = spec.sheet or "RFR_spot_no_VA", spec.country or ""
    if "shock" in sheet.lower():
        raise InputError(
            f"{source.name}: the shocked sheets hold stale values; use RFR_spot_no_VA with a stress"
        )
    headers = {"mainmenu", "euro", simplified(country)}
    table = read_table(
        source, lambda cell: simplified(cell) in headers, spec.replace(sheet=sheet), MOST_ASSUMPTION_BYTES
    )
    maturity, *countries = table.columns
    header = table.find(country)
    if header not in countries:
        raise InputError(f'{source.name} has no country "{country}"; {suggestion(country, countries)}')
    code = "".join(map(str, table.columns[header][:1].to_pylist()))  # such as EUR_30_11_2025_SWP_LLP_20
    if today and (dated := re.search(r"_([0-3]\d)_([01]\d)_(\d{4})_", code)):
        _warn_if_stale(source, date(*map(int, reversed(dated.groups()))), today)
    table = table.only(np.isfinite(cells.numbers(table.columns[maturity])[0]))
    return _by_years(table.with_mark([header], spec.decimal_mark), maturity, header, percent=False)


def _plain_rates(source: Source, spec: CurveSource) -> Rates:
    known = set(map(simplified, _YEARS + _RATE))
    table = read_table(source, lambda cell: simplified(cell) in known, spec, MOST_ASSUMPTION_BYTES)
    years, rate = table.require(*_YEARS), table.require(*_RATE)
    if "%" in rate and not spec.percent:
        raise InputError(f'{table.name}: the header "{rate}" speaks of percentages; set percent: true')
    return _by_years(table.with_mark([years, rate], spec.decimal_mark), years, rate, spec.percent)


def _by_years(table: Table, tenor: str, rate: str, percent: bool) -> Rates:
    if not len(table.rows):
        raise InputError(f"{table.name} has no rates; expected a row for each tenor")
    rates = table.numbers(rate, "implied" if percent else "allowed")
    table.refuse(
        (rates < -0.2) | (rates > 0.5), rate, "a decimal such as 0.035, or percent: true in the run file"
    )
    labelled = [_years(label or "") or np.nan for label in cells.text(table.columns[tenor]).to_pylist()]
    years = np.fmax(cells.numbers(table.columns[tenor], table.mark or ".")[0], labelled)
    table.refuse(~((years > 0) & (years <= 200)), tenor, "years above 0 and up to 200, or a tenor such as 6M")
    table.refuse(cells.repeated(years), tenor, "each tenor once")
    return dict(sorted(zip(years.tolist(), rates.tolist(), strict=True)))


def _warn_if_stale(source: Source, day: date, today: date) -> None:
    if (age := (today - day).days) > _FRESH_DAYS:
        source.warn(f"the curve is stale: it is of {day}, {age} days before the valuation date")
    elif age < 0:
        source.warn(f"the curve is of {day}, after the valuation date")
