"""The page of a history: the reserve, the Greeks and the counts over its nights, each leading to its report."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from pipeline.report import charts
from pipeline.report.content import Document, Finding, Headline, Section
from pipeline.report.exhibits import WHOLE, Exhibit, heading_of, tabulate
from pipeline.report.html import page
from pipeline.report.wording import NumberFormat, amount, clipped, counted, signed
from pipeline.results.contents import FATES
from pipeline.results.history import MOST_NIGHTS, night_name

_TITLE, _RESERVE = "The nights", "Reserve"
_GREEKS = ("delta", "gamma", "vega", "rho")
_MOST_FAULTS = 3


def history_page(nights: pd.DataFrame) -> str:
    """From `History.totals`. Links are relative to the folder of nights."""
    if nights.empty:
        return page(Document(_TITLE, "No night has been stored yet.", []))
    nights = nights.set_index("valuation_date", drop=False)
    whole = nights[nights["state"].isin(["complete", "stale"])]
    span = f"{counted(len(nights), 'night')} from {nights.index[0]} to {nights.index[-1]}."
    span += f" Only the last {MOST_NIGHTS} are shown." * (len(nights) == MOST_NIGHTS)
    sections = [_reserve(nights, whole), _greeks(whole), _counts(nights, whole)]
    headlines, findings = _headlines(whole), list(_findings(nights))
    return page(Document(_TITLE, span, list(filter(None, sections)), headlines, findings))


def _headlines(whole: pd.DataFrame) -> list[Headline]:
    if whole.empty:
        return [Headline("Reserve", None, "Not valued", "No night is complete.")]
    first, last = whole.iloc[0], whole.iloc[-1]
    error = f"± {amount(last['reserve_error'], 2)}" if last["reserve_error"] else ""
    found = [Headline(f"Reserve at {last.name}", last["reserve"], amount(last["reserve"], 4), error)]
    for earlier in (whole.iloc[at] for at in dict.fromkeys([len(whole) - 2, 0]) if len(whole) > 1):
        change, detail = last["reserve"] - earlier["reserve"], f"From {amount(earlier['reserve'], 4)}."
        found.append(Headline(f"Since {earlier.name}", change, signed(change), detail))
    detail = f"From {first['valued']:,} at {first.name}." * (len(whole) > 1)
    return [*found, Headline("Policies valued", int(last["valued"]), f"{last['valued']:,}", detail)]


def _findings(nights: pd.DataFrame) -> Iterator[Finding]:
    faulty = nights[nights["state"] != "complete"][::-1]
    for night in faulty[:_MOST_FAULTS].itertuples():
        yield Finding(False, f"{night.valuation_date} is {night.state}: {clipped(night.message, 240)}")
    if len(faulty) > _MOST_FAULTS:
        yield Finding(False, f"{len(faulty):,} nights in all are not complete.", _RESERVE)
    if faulty.empty:
        yield Finding(True, "Every night that is stored is complete.")


def _reserve(nights: pd.DataFrame, whole: pd.DataFrame) -> Section:
    moves, reading = whole["reserve"].diff().dropna(), "It takes two complete nights to show a move."
    if len(moves):
        low, high, day = amount(whole["reserve"].min()), amount(whole["reserve"].max()), moves.abs().idxmax()
        reading = (
            f"It has been between {low} and {high}. Its largest move, {signed(moves[day])}, was on {day}."
        )
    names = ["state", "reserve", "reserve_error", "move", "account_value"]
    return Section(
        _RESERVE,
        reading,
        [_chart("reserve", whole), _table("Reserve by night", nights, names)],
        "A date, or a point of a chart, opens that night's report. Charts leave out incomplete nights.",
    )


def _greeks(whole: pd.DataFrame) -> Section | None:
    known = whole[whole["delta"].notna()]
    if known.empty:
        return None
    first, last = -known["delta"].iloc[[0, -1]] / 100
    reading = f"At {known.index[-1]}, a 1% fall in accounts would move the reserve by {signed(last)}"
    reading += f", against {signed(first)} at {known.index[0]}." if len(known) > 1 else "."
    names = [f"{greek}{part}" for greek in _GREEKS for part in ("", "_error")]
    parts = [
        *(_chart(greek, known) for greek in _GREEKS),
        _table("Greeks by night", known, names, folded=True),
    ]
    return Section("Greeks", reading, parts, "Greeks are of the reserve, and in money.")


def _counts(nights: pd.DataFrame, whole: pd.DataFrame) -> Section:
    rejected = nights["rejected"][nights["rejected"].fillna(0) > 0]
    reading = "No night rejected a row."
    if len(rejected):
        most = f"{rejected.max():,} at most, on {rejected.idxmax()}"
        reading = f"{counted(len(rejected), 'night')} rejected rows: {most}."
    if (steps := whole["valued"].diff().dropna()).any():
        day = steps.abs().idxmax()
        reading += (
            f" The count valued moved most on {day}, by {'+' * bool(steps[day] > 0)}{WHOLE.text(steps[day])}."
        )
    parts = [
        _chart("valued", whole, "Policies valued", WHOLE),
        _table("Rows by night", nights, list(FATES), True),
    ]
    return Section("Counts", reading, parts)


def _links(nights: pd.DataFrame) -> list[str]:
    return [f"{night_name(day)}/report.html" * (state != "missing") for day, state in nights["state"].items()]


def _chart(
    name: str, nights: pd.DataFrame, title: str = "", format: NumberFormat | None = None
) -> charts.Chart | None:
    values, title = nights[name].astype(float), title or heading_of(name)
    if values.count() < 2:
        return None
    errors = nights.get(f"{name}_error", 0 * values)
    return charts.over_time(title, charts.Axis.of(title, values, format), values, errors, _links(nights))


def _table(title: str, nights: pd.DataFrame, names: list[str], folded: bool = False) -> Exhibit:
    latest_first = nights[::-1].astype({"valuation_date": str})
    table = tabulate(title, latest_first, ["valuation_date", *names], most=MOST_NIGHTS, folded=folded)
    return replace(table, links=_links(latest_first))
