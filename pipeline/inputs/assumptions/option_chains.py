"""Listed options, as Cboe and yfinance give them, to implied volatilities.

A chain's own volatilities and its spot are not read. Each expiry's forward and discount factor come from put-call
parity, and each strike's volatility from the middle of the quote that is out of the money.
"""

import re
from contextlib import suppress
from datetime import date, datetime

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.inputs.tabular import cells
from pipeline.inputs.tabular.cells import simplified
from pipeline.inputs.tabular.tables import Table, first_header
from pricers.market.european import implied_deviation
from pricers.terms.spec import Flags, Floats

CHAIN_HEADERS = ("expiration_date", "calls", "puts", "contract_symbol", "last_trade_date", "bid", "ask")

_SYMBOL = re.compile(r"([A-Z]{1,6}\d?)\s*(\d{6})([CP])\d{8}", re.IGNORECASE)  # the OCC's
_DOWNLOADED = re.compile(r"Date: (\w+ \w+),? (\d{4})(?: at (\d{1,2}):\d\d\s?([AP]M)?)?")
_BOTH_SIDES = ["calls", "bid", "ask", "puts", "bid", "ask"]
_STALE_DAYS, _LEAST_DAYS = 30, 28
_WIDEST, _FARTHEST = 0.5, 2.5  # a spread over its middle; deviations from the forward
_RATES = np.array([0.2, -0.03])  # between which a discount factor must lie


def is_chain(table: Table) -> bool:
    return bool(table.find("contract_symbol") or (table.find("calls") and table.find("puts")))


def day_of_download(opening: str) -> date | None:
    """The last trading day by the lines above Cboe's table: a download before the open holds the day before."""
    if found := _DOWNLOADED.search(opening):
        for form in ("%d %B %Y", "%B %d %Y"):
            with suppress(ValueError):
                day = np.datetime64(datetime.strptime(f"{found[1]} {found[2]}", form).date())
                hour = int(found[3] or 12) % (12 if found[4] else 24) + 12 * (found[4] == "PM")
                return np.busday_offset(day - int(hour < 9), 0, roll="backward").astype(date)
    return None


def _side(table: Table, symbol: str) -> pd.DataFrame:
    """One option in each row. Where calls and puts share rows and names, its columns are those after its symbol."""
    headers = list(table.columns)
    after = headers[headers.index(symbol) :] + headers

    def prices(name: str) -> Floats:
        header = next((each for each in after if simplified(first_header(each)) == name), None)
        return table.numbers(header or table.require(name), "refused", blanks=True)

    labels, places = cells.distinct(table.columns[symbol])
    parts = [_SYMBOL.fullmatch(label or "") for label in labels]
    days = pd.to_datetime([each and f"20{each[2]}" for each in parts], format="%Y%m%d", errors="coerce")
    table.refuse(np.asarray(days.isna())[places], symbol, "an option's symbol, such as SPX261218P06000000")
    named = [(each[1].upper(), each[3].upper() == "C") for each in parts if each]
    roots, is_call = np.array(named, dtype=object)[places].T
    strikes = table.numbers(table.require("strike"), "refused")
    table.refuse(strikes <= 0, table.require("strike"), "a price above zero")
    known = {"row": table.rows, "root": roots, "is_call": is_call.astype(bool), "expiry": days[places]}
    return pd.DataFrame(known | {"strike": strikes, "bid": prices("bid"), "ask": prices("ask")})


def read_chain(table: Table, day: date | None) -> tuple[pd.DataFrame, date]:
    """The quotes, and the day that they are of: that of the latest trade if there are any, or else the one given."""
    symbol = table.find("contract_symbol")
    symbols = [symbol] if symbol else map(table.find, ("calls", "puts"))
    prices = [each for each in table.columns if simplified(first_header(each)) in ("strike", "bid", "ask")]
    order = [name for each in table.columns if (name := simplified(first_header(each))) in _BOTH_SIDES]
    if not symbol and order != _BOTH_SIDES:
        raise InputError(
            f"{table.name} does not say which prices are whose; expected Cboe's order: Calls, Bid, Ask, Puts, Bid, Ask"
        )
    table = table.with_mark(prices, table.saved.decimal_mark)
    chain = pd.concat([_side(table, each) for each in symbols if each], ignore_index=True)
    idle = np.zeros(len(chain))
    if header := table.find("last_trade_date"):
        where = f"{table.name}: {header}"
        traded, unreadable = cells.dates(table.columns[header], where, table.saved.date_order)
        table.refuse(unreadable, header, "a date")
        if not np.isnat(traded).all():
            latest = np.nanmax(traded)
            day, since = latest.astype(date), (latest - traded) / np.timedelta64(1, "D")
            idle = np.resize(np.nan_to_num(since, nan=np.inf), len(chain))
    if day is None:
        raise InputError(f"{table.name} does not say which day its quotes are of; give valuation_date")

    days, middle = (chain["expiry"] - pd.Timestamp(day)).dt.days, (chain["bid"] + chain["ask"]) / 2
    chain = chain.assign(years=days / 365, middle=middle, spread=chain["ask"] - chain["bid"], dropped=None)

    def drop(bad: Flags | pd.Series, reason: str) -> None:
        chain.loc[bad & chain["dropped"].isna(), "dropped"] = reason

    drop(~((chain["bid"] > 0) & (chain["ask"] > 0)), "empty: no bid or no ask")
    drop(chain["spread"] < 0, "crossed: the bid is above the ask")
    drop(chain.duplicated(["root", "expiry", "strike", "is_call"]), "repeated")
    drop(days < _LEAST_DAYS, f"expires within {_LEAST_DAYS} days")
    parity = _parity(chain[chain["dropped"].isna()]).reindex(chain.index)
    drop(idle > _STALE_DAYS, f"stale: not traded for {_STALE_DAYS} days")
    drop(parity["forward"].isna(), "no forward: too few of its expiry's calls and puts agree")
    drop(parity["apart"] > 1, "stale: its call and put break parity")
    chain["moneyness"] = chain["strike"] / parity["forward"]
    drop(chain["is_call"] == (chain["moneyness"] < 1), "in the money: the other side says the same")
    drop(chain["spread"] > _WIDEST * middle, "the spread is over half the price")
    price = middle / parity["discount"] / np.sqrt(chain["strike"] * parity["forward"])
    drop(price**2 >= np.minimum(chain["moneyness"], 1 / chain["moneyness"]), "no volatility gives its price")
    kept = chain["dropped"].isna()
    deviation = implied_deviation(chain["moneyness"][kept].to_numpy(), price[kept].to_numpy())
    chain.loc[kept, "quoted"] = deviation / np.sqrt(chain["years"][kept])
    far = np.abs(np.log(chain["moneyness"])) > _FARTHEST * chain["quoted"] * np.sqrt(chain["years"].clip(0))
    drop(far, f"over {_FARTHEST} deviations from the forward")
    return chain[["row", "years", "moneyness", "quoted", "dropped"]].sort_values("row", kind="stable"), day


def _parity(chain: pd.DataFrame) -> pd.DataFrame:
    """By option: its expiry's forward and discount, and by how many half spreads its pair is off their line.

    A call less a put is the discount times the forward less the strike. Siegel's repeated median finds that line
    though nearly half the pairs be stale, and least squares then go through those that agree with it.
    """
    from scipy.stats import siegelslopes

    found = pd.DataFrame(np.nan, chain.index, ["forward", "discount", "apart"])
    for _, series in chain.groupby(["root", "expiry"]):
        sides = series.pivot(index="strike", columns="is_call", values=["middle", "spread"]).dropna()
        if len(sides) < 3 or sides.shape[1] < 4:
            continue
        strikes, gaps = sides.index.to_numpy(), (sides["middle"][True] - sides["middle"][False]).to_numpy()
        allowed = sides["spread"].sum(axis=1).to_numpy() / 2 + 2e-4 * strikes
        agree = np.abs(gaps - np.polyval(siegelslopes(gaps, strikes), strikes)) <= allowed
        if agree.sum() < max(3, len(agree) / 2):
            continue
        slope = np.polyfit(strikes[agree], gaps[agree], 1)[0]
        discount = np.clip(-slope, *np.exp(-_RATES * series["years"].iloc[0]))
        if (forward := np.mean((strikes + gaps / discount)[agree])) > 0:
            apart = pd.Series(np.abs(gaps - discount * (forward - strikes)) / allowed, strikes)
            found.loc[series.index] = series[[]].assign(
                forward=forward, discount=discount, apart=series["strike"].map(apart)
            )
    return found
