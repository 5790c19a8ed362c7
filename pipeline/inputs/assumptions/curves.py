"""Continuous zero rates from par yields, swaps, EIOPA's workbook or a plain table."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.errors import InputError
from pipeline.inputs.assumptions.plausibility import too_high, too_low
from pipeline.inputs.keys.sources import CurveSource
from pipeline.inputs.reading.files import Source
from pipeline.inputs.reading.limits import MOST_ASSUMPTION_BYTES, refuse_above
from pipeline.inputs.reading.messages import suggestion
from pipeline.inputs.reading.tenors import years_in
from pipeline.inputs.tabular import cells
from pipeline.inputs.tabular.cells import simplified
from pipeline.inputs.tabular.tables import Recogniser, Table, any_of, read_table, warn_of_unused
from pricers.terms.spec import Floats

ByYears = dict[float, float]

_PERIODS = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}
_YEARS = ("years", "year", "term", "tenor", "maturity")
_RATE = ("rate", "zero_rate", "spot_rate", "par_rate", "swap_rate", "yield", "spot", "zero", "mid")
_FRESH_DAYS = 4  # a long weekend
_LONGEST = 200  # years
_CLOSED = ["nd", ".", "#n/a", "-"]  # what those who pass the Treasury's yields on write for a day without any
_REAL_YIELD_TENORS = {5, 7, 10, 20, 30}
_PUBLISHED = "the publisher settles that"

MOST_PAR_RATES = 2400
MOST_CURVE_ROWS = 75_000  # a row a day for 200 years
MOST_TREASURY_TENORS = 100


def read_curve(source: Source, spec: CurveSource, today: date | None) -> ByYears:
    if spec.treasury:
        warn_of_unused(spec, source, _PUBLISHED, "percent")
        return bootstrap(_treasury_yields(source, spec, today), 2, source.name)
    if spec.eiopa:
        warn_of_unused(spec, source, _PUBLISHED, "percent", "encoding", "decimal_mark", "date_order")
        return _continuous(_eiopa_rates(source, spec, today), "annual")
    warn_of_unused(spec, source, "the file has no dates", "date_order")
    return stated_curve(spec, source.name, _plain_rates(source, spec))


def stated_curve(spec: CurveSource, name: str, rates: ByYears | None = None) -> ByYears:
    """From par or zero rates: those given, or else those written in the run file."""
    stated = rates or spec.par_swaps or spec.table
    assert isinstance(stated, dict)
    if spec.payments_a_year:
        return bootstrap(stated, spec.payments_a_year, name)
    return _continuous(stated, spec.compounding)


def bootstrap(par: ByYears, payments_a_year: int, name: str) -> ByYears:
    """The log-linear curve on which a bond paying each par rate is worth 1. The first period may be short."""
    from scipy.optimize import brentq

    refuse_above(MOST_PAR_RATES, len(par), name, "tenors")
    tenors = np.array([0.0, *sorted(par)])
    totals = np.zeros(len(tenors))  # zero rate times years

    def mispricing(zero_rate: float, place: int) -> float:
        years = tenors[place]
        totals[place] = zero_rate * years
        coupons = years - np.arange(np.ceil(years * payments_a_year - 1e-9))[::-1] / payments_a_year
        discount = np.exp(-np.interp(coupons, tenors[: place + 1], totals[: place + 1]))
        return float(par[years] * np.diff(coupons, prepend=0) @ discount + discount[-1] - 1)

    zero_rates: ByYears = {}
    for place, years in enumerate(sorted(par), start=1):
        try:
            zero_rates[years] = brentq(mispricing, -0.2, 0.5, args=(place,), xtol=1e-15)
        except (ValueError, IndexError):
            raise InputError(
                f"{name}: no zero rate fits the par rate {par[years]:g} at {years:g} years; "
                "check it and those before"
            ) from None
        totals[place] = zero_rates[years] * years
    return zero_rates


def _continuous(rates: ByYears, compounding: str | None) -> ByYears:
    periods = _PERIODS.get(compounding or "")
    return {
        years: periods * float(np.log1p(rate / periods)) if periods else rate for years, rate in rates.items()
    }


def _read(source: Source, known: Recogniser, spec: CurveSource) -> Table:
    table = read_table(source, known, spec, MOST_ASSUMPTION_BYTES)
    refuse_above(MOST_CURVE_ROWS, len(table.rows), table.name, "rows")
    return table


def _treasury_days(table: Table, source: Source, order: str | None) -> cells.Dates:
    """The archive writes years in two digits, and starts in 1990."""
    header = table.require("date")
    column, where = cells.text(table.columns[header]), f"{table.name}: {header}"
    for years, century in ((r"9\d", "19"), (r"\d\d", "20")):
        column = pc.replace_substring_regex(
            column, rf"^(\d\d?[/.]\d\d?[/.])({years})( .*)?$", rf"\1 {century}\2"
        )
    try:
        days, _ = cells.dates(column, where, order)
    except InputError:
        days, _ = cells.dates(column, where, "month_first")
        source.warn("dates read with the month first, as the Treasury writes them; set date_order to be sure")
    table.refuse(np.isnat(days), header, "a date such as 12/31/2025")
    return days


def _treasury_columns(table: Table, decimal_mark: str | None) -> dict[float, Floats]:
    """By years, with NaN where there is no yield."""
    tenors = {label: years for label in table.columns if (years := years_in(label))}
    refuse_above(MOST_TREASURY_TENORS, len(tenors), table.name, "tenors")
    columns = dict(table.columns)
    for label in tenors:
        if cells.is_text(columns[label]):
            closed = pc.is_in(pc.utf8_lower(cells.text(columns[label])), pa.array(_CLOSED))
            columns[label] = pc.if_else(closed, None, columns[label])
    table = replace(table, columns=columns).with_mark(tenors, decimal_mark)
    yields: dict[float, Floats] = {}
    for label, years in tenors.items():
        is_repeated = years in yields or any(each.startswith(f"{label} (column") for each in columns)
        if years > _LONGEST or is_repeated:
            raise InputError(
                f'{table.name} has a column "{label}"; expected each tenor once, up to {_LONGEST} years'
            )
        rates = table.numbers(label, "implied", blanks=True)
        table.refuse(np.abs(rates) > 0.5, label, "a percentage such as 4.25")
        yields[years] = np.where((rates == 0) & (years > 1), np.nan, rates)  # only bills have yielded nothing
    return yields


def _treasury_yields(source: Source, spec: CurveSource, today: date | None) -> ByYears:
    if today is None:
        raise InputError(f"{source.name} has a curve for each day; give valuation_date to choose one")
    table = _read(source, lambda cell: simplified(cell) == "date" or years_in(cell), spec)
    days, yields = _treasury_days(table, source, spec.date_order), _treasury_columns(table, spec.decimal_mark)
    if {5, 7, 10} <= yields.keys() <= _REAL_YIELD_TENORS:
        source.warn(
            "its tenors start at 5 years, as the Treasury's real yields do; expected nominal par yields"
        )
    usable = (days <= np.datetime64(today)) & np.nan_to_num(list(yields.values())).any(axis=0)
    if not usable.any():
        raise InputError(
            f"{table.name} has no yields on or before {today}; expected columns such as 10 Yr by then"
        )
    day = days[usable].max()
    rows = np.flatnonzero(usable & (days == day))
    if any(len(np.unique(rates[rows])) > 1 for rates in yields.values()):
        raise InputError(f"{table.name} has different yields for {day} in rows {table.rows[rows]}; keep one")
    curve = {years: float(rates[rows[0]]) for years, rates in yields.items() if np.isfinite(rates[rows[0]])}
    if max(curve) >= 10 and max(curve.values()) < 0.002:
        raise InputError(f"{table.name} seems to hold decimals; expected percentages, as the Treasury writes")
    _warn_if_stale(source, day.item(), today)
    return curve


def _eiopa_rates(source: Source, spec: CurveSource, today: date | None) -> ByYears:
    sheet, country = spec.sheet or "RFR_spot_no_VA", spec.country or ""
    if "shock" in sheet.lower():
        raise InputError(
            f"{source.name}: the shocked sheets hold stale values; use RFR_spot_no_VA with a stress"
        )
    table = _read(source, any_of("Main menu", "Euro", country), spec.replace(sheet=sheet))
    maturity = table.find("Main menu") or next(iter(table.columns))
    countries = [header for header in table.columns if header != maturity]
    header = table.find(country)
    if header not in countries:
        raise InputError(f'{source.name} has no country "{country}"; {suggestion(country, countries)}')
    code = "".join(map(str, table.columns[header][:1].to_pylist()))  # such as EUR_30_11_2025_SWP_LLP_20
    if today and (dated := re.search(r"_([0-3]\d)_([01]\d)_(\d{4})_", code)):
        with suppress(ValueError):
            _warn_if_stale(source, date(*map(int, reversed(dated.groups()))), today)
    table = table.only(np.isfinite(cells.numbers(table.columns[maturity])[0]))
    table = table.with_mark([header], spec.decimal_mark)
    return _by_years(table, maturity, header, "allowed", "a decimal such as 0.035, as EIOPA writes")


def _plain_rates(source: Source, spec: CurveSource) -> ByYears:
    table = _read(source, any_of(*_YEARS, *_RATE), spec)
    tenor, rate = table.require(*_YEARS), table.require(*_RATE)
    table = table.with_mark([tenor, rate], spec.decimal_mark)
    stated = spec.percent if "percent" in spec.model_fields_set else None
    if percent := "%" in rate if stated is None else stated:
        rates = _by_years(table, tenor, rate, "implied", "a percentage such as 3.5")
    else:
        expected = "a decimal such as 0.035, or percent: true in the run file"
        rates = _by_years(table, tenor, rate, "allowed", expected)

    signed = pc.any(pc.match_substring(cells.text(table.columns[rate]), "%")).as_py()
    if (doubt := too_high(rates)) and stated is None and not (percent or signed):
        source.warn(f"{doubt}; set percent to true if the file holds percentages, and otherwise to false")
    elif (doubt := too_low(rates)) and stated is not False:
        case = "the file holds decimals" if percent else "that is meant"
        source.warn(f"{doubt}; set percent: false if {case}")
    long = {years for years in rates if years > 12} - {18}
    bare = np.isfinite(table.parsed(tenor)[0]).all()
    if bare and "year" not in simplified(tenor) and len(long) > 1 and not any(years % 12 for years in long):
        source.warn(
            f"{tenor} is read as years, up to {max(long):g}; write months as {max(long):g}M, or name the column years"
        )
    return rates


def _by_years(table: Table, tenor: str, rate: str, percent: cells.Percent, expected: str) -> ByYears:
    if not len(table.rows):
        raise InputError(f"{table.name} has no rates; expected a row for each tenor")
    rates = table.numbers(rate, percent)
    table.refuse((rates < -0.2) | (rates > 0.5), rate, expected)
    labelled = [years_in(label or "") or np.nan for label in cells.text(table.columns[tenor]).to_pylist()]
    years = np.fmax(table.parsed(tenor)[0], labelled)
    expected = f"years above 0 and up to {_LONGEST}, or a tenor such as ON, 1W, 6M or 10Y"
    table.refuse(~((years > 0) & (years <= _LONGEST)), tenor, expected)
    conflicts = cells.repeated(years) & ~cells.repeated(years + 1j * rates)
    table.refuse(conflicts, tenor, "one rate for each tenor")
    return dict(sorted(zip(years.tolist(), rates.tolist(), strict=True)))


def _warn_if_stale(source: Source, day: date, today: date) -> None:
    if (age := (today - day).days) > _FRESH_DAYS:
        source.warn(f"the curve is stale: it is of {day}, {age} days before the valuation date")
    elif age < 0:
        source.warn(f"the curve is of {day}, after the valuation date")
