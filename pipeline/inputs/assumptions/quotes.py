"""Files of quotes, as tables with a line for each: its `row`, `years`, what is `quoted`, and why it is `dropped`."""

from datetime import date

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.inputs.assumptions.option_chains import CHAIN_HEADERS, day_of_download, is_chain, read_chain
from pipeline.inputs.keys.sources import QuoteSource
from pipeline.inputs.reading.files import Source
from pipeline.inputs.reading.limits import MOST_ASSUMPTION_BYTES, refuse_above
from pipeline.inputs.reading.tenors import years_in
from pipeline.inputs.tabular import cells
from pipeline.inputs.tabular.cells import simplified
from pipeline.inputs.tabular.tables import Table, any_of, first_header, parse_table, warn_of_unused
from pricers.terms.spec import Flags, Floats

MOST_QUOTES = 50_000
_VOLATILITY = ("implied_volatility", "iv")
_PLAIN = ("years", "days", "moneyness", "strike", "forward", "spot", "zero_rate", "dividend_yield")
_HEADS_OPTIONS = any_of(*_PLAIN, *_VOLATILITY, *CHAIN_HEADERS)
_EXPIRY = ("expiry", "option_expiry", "years")
_DAYS_APART = 7
_LONGEST = 100  # years


def _heads_a_matrix(cell: str) -> object:
    return years_in(cell) or simplified(cell) == "expiry"


def _table(source: Source, data: bytes, spec: QuoteSource, is_matrix: bool) -> Table:
    table = parse_table(data, source, _heads_a_matrix if is_matrix else _HEADS_OPTIONS, spec)
    count = len(table.rows) * (len(table.columns) if is_matrix else 1)
    refuse_above(MOST_QUOTES, count, table.name, "quotes")
    if not len(table.rows):
        raise InputError(f"{table.name} has no rows; expected quotes")
    return table


def _volatilities(table: Table, header: str, spec: QuoteSource, most: float, expected: str) -> Floats:
    by_header = "%" in header and spec.per == 1
    quoted = table.numbers(header, "implied" if by_header else "allowed", blanks=True, per=spec.per)
    table.refuse((quoted < 0) | (quoted > most), header, expected)
    return quoted


def _empty(bad: Flags) -> Floats:
    return np.where(bad, "empty: no volatility", None)  # type: ignore[call-overload]


def read_option_quotes(source: Source, spec: QuoteSource, today: date | None) -> pd.DataFrame:
    """With `moneyness`, the strike over the forward."""
    data = source.read(MOST_ASSUMPTION_BYTES)
    table = _table(source, data, spec, is_matrix=False)
    warn_of_unused(spec, source, "these are not swaptions", "payments_a_year")
    if is_chain(table):
        warn_of_unused(spec, source, "a chain's prices are read, and not its volatilities", "per")
        opening = data[:4000].replace(b"\0", b"").decode(errors="replace")
        quotes, day = read_chain(table, day_of_download(opening) or today)
        if today and abs((today - day).days) > _DAYS_APART:
            source.warn(f"its quotes are of {day}, and the valuation date is {today}")
        return quotes
    warn_of_unused(spec, source, "the file has no dates", "date_order")
    read = [header for name in (*_PLAIN, *_VOLATILITY) if (header := table.find(name))]
    table = table.with_mark(read, spec.decimal_mark)

    def column(name: str, low: float, high: float, expected: str) -> Floats:
        values = table.numbers(header := table.require(name), "implied" if "%" in header else "allowed")
        table.refuse((values <= low) | (values > high), header, expected)
        read.remove(header)
        return values

    if table.find("days") and not table.find("years"):
        years = column("days", 0, 365 * _LONGEST, "the days to expiry") / 365
    else:
        years = column("years", 0, _LONGEST, f"the years to expiry, above 0 and up to {_LONGEST}")
    if table.find("moneyness") or not table.find("strike"):
        moneyness = column("moneyness", 0.01, 10, "the strike over the forward, such as 0.9 or 90%")
    else:
        forward = column("forward" if table.find("forward") else "spot", 0, np.inf, "a price above zero")
        if not table.find("forward"):
            rate = "a continuous rate as a decimal, such as 0.03"
            paid = column("dividend_yield", -0.2, 0.5, rate) if table.find("dividend_yield") else 0.0
            forward = forward * np.exp((column("zero_rate", -0.2, 0.5, rate) - paid) * years)
        moneyness = column("strike", 0, np.inf, "a price above zero") / forward
        outside = (moneyness <= 0.01) | (moneyness > 10)
        table.refuse(outside, table.require("strike"), "one in the forward's unit")
    read.remove(header := table.require(*_VOLATILITY))
    advice = spec.advice("per: 100", "")
    quoted = _volatilities(table, header, spec, 3, f"a decimal such as 0.2; for percentages, {advice}")
    for header in read:
        source.warn(f"its column {header} has no effect, as others say the same")
    columns = {"row": table.rows, "years": years, "moneyness": moneyness, "quoted": quoted}
    return pd.DataFrame(columns | {"dropped": _empty(~(quoted > 0))})


def read_swaption_quotes(source: Source, spec: QuoteSource) -> pd.DataFrame:
    """With `tenor`: from a matrix of normal volatilities, with a row for each expiry and a column for each swap."""
    table = _table(source, source.read(MOST_ASSUMPTION_BYTES), spec, is_matrix=True)
    warn_of_unused(spec, source, "the file has no dates", "date_order")

    def years_of(label: str | None) -> float:
        label = first_header(label or "")
        is_number = label.replace(",", ".").replace(".", "", 1).isdecimal()
        return float(label.replace(",", ".")) if is_number else years_in(label) or np.nan

    expiry = table.find(*_EXPIRY) or next(iter(table.columns))
    others = [header for header in table.columns if header != expiry]
    if not (tenors := {header: length for header in others if 0 < (length := years_of(header)) <= _LONGEST}):
        raise InputError(
            f"{table.name} has no column for a swap's length; expected headers such as 5Y and 10Y"
        )
    for header in sorted(set(others) - set(tenors)):
        source.warn(f'its column "{header[:60]}" is not a swap\'s length, such as 10Y, and is not read')
    if len(set(tenors.values())) < len(tenors):
        raise InputError(f"{table.name} has two columns for one length of swap; keep one")
    labels, places = cells.distinct(table.columns[expiry])
    years = np.array(list(map(years_of, labels)))[places]
    table.refuse(~((years > 0) & (years <= _LONGEST)), expiry, "years, or a tenor such as 6M or 10Y")
    table = table.with_mark(tenors, spec.decimal_mark)
    expected = (
        "a normal volatility as a decimal, such as 0.0075, and not Black's; "
        f"for basis points, {spec.advice('per: 10000', '')}"
    )
    quotes = pd.concat(
        pd.DataFrame({"row": table.rows, "years": years, "tenor": tenor}).assign(
            quoted=_volatilities(table, header, spec, 0.05, expected)
        )
        for header, tenor in tenors.items()
    ).sort_values(["row", "tenor"])
    return quotes.assign(dropped=_empty(~(quotes["quoted"] > 0).to_numpy()))
