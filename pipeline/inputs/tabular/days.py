"""The day that a piece of text means: written out, counted from an origin, or an instant in some zone."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from pipeline.errors import InputError

ORIGINS = {
    "excel": date(1899, 12, 30),
    "excel_1904": date(1904, 1, 1),
    "sas": date(1960, 1, 1),
    "unix": date(1970, 1, 1),
}
YEARS = range(1850, 2201)  # as Excel's day counts these are in 1905, so they are more likely years alone

_ORDERS = ("day_first", "month_first", "year_first")
_MONTH_NAMES = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_LONGEST = 64  # characters
_NO_DATE = re.compile(r"[0/., -]*[0/][0/., -]*|9{8}|99.99.9999|9999.99.99|(0?0.0?1|0?1.0?0).1900")
_TIME = re.compile(r"[ T:]\d\d?:\d\d.*|(?<=.{8})[ -]\d\d\.\d\d\.\d\d.*")
_UTC_TIME = re.compile(r".(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?(Z|UTC|GMT|[-+]00(?::?00)?)?")
_HOUR = 3600


class DateStyle(NamedTuple):
    """What a column's cells may leave unsaid."""

    origin: str | None = None  # of day counts
    zone: str | None = None  # whose calendar gives the day of a time in UTC
    last_year: int = 2068  # that two digits can stand for
    warn: Callable[[str], None] = lambda warning: None  # given what follows the column's name
    beside: Callable[[], Sequence[str]] = tuple  # the file's other dates, which may show the order


def days_of(
    cells: Sequence[str], where: str, order: str | None, style: DateStyle
) -> tuple[list[date | None], list[bool]]:
    """Each cell's day, if it has one, and which are unreadable, as against saying that there is no date."""
    written = list(map(_without_time, cells))
    readings = [_readings(cell, style) for cell in written]
    try:
        place = _ORDERS.index(order or _order(cells, readings, where))
    except InputError as unsettled:
        others = [_readings(_without_time(cell), style) for cell in style.beside()]
        if len(possible := _possible([*readings, *others])) != 1:
            raise unsettled from None
        (place,) = possible
    days = [each[place] for each in readings]
    times = [_UTC_TIME.fullmatch(cell, len(day)) for cell, day in zip(cells, written, strict=True)]
    if style.zone:
        days = [
            _local(day, at, style.zone) if day and at else day for day, at in zip(days, times, strict=True)
        ]
    elif example := _shifted([at for at in times if at]):
        style.warn(
            f'has times such as "{example}", whose day depends on the time zone, and the day is taken '
            "as written; set time_zone to the book's own, such as Europe/Paris, or to UTC"
        )
    return days, [not (day or _NO_DATE.fullmatch(cell)) for day, cell in zip(days, written, strict=True)]


def _without_time(cell: str) -> str:
    return _TIME.sub("", cell) if len(cell) <= _LONGEST else "?"


def _possible(readings: list[tuple[date | None, ...]]) -> list[int]:
    return [place for place in range(len(_ORDERS)) if all(each[place] for each in readings if any(each))]


def _order(cells: Sequence[str], readings: list[tuple[date | None, ...]], where: str) -> str:
    """The order that the cells allow. A cell that no order can read is left to be a fault of its own."""
    telling = [(cell, each) for cell, each in zip(cells, readings, strict=True) if len(set(each)) > 1]
    possible = _possible(readings)
    for cell, each in telling:
        choices = [place for place in possible or range(len(_ORDERS)) if each[place]]
        if len({each[place] for place in choices}) > 1:
            raise InputError(
                f'{where} has "{cell}", and the column does not settle the order of day, month and year; '
                f"set date_order to {' or '.join(_ORDERS[place] for place in choices)}"
            )
    if not possible:  # the dates conflict, but none could be read in two ways
        possible = [max(range(len(_ORDERS)), key=lambda place: sum(bool(each[place]) for _, each in telling))]
    return _ORDERS[possible[0]]


def _readings(cell: str, style: DateStyle) -> tuple[date | None, ...]:
    """A cell as a date in each of the orders; mostly these are the same."""
    if parts := re.fullmatch(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d{4}|\d\d)", cell):
        first, second, third = parts.groups()
        year = _year(third, style)
        by_year = _date(_year(first, style), second, third) if len(first) == len(third) else None
        return _date(year, second, first), _date(year, first, second), by_year
    if re.fullmatch(r"\d\.\d{1,9}[eE]\+?0?[47]", cell):
        cell = str(float(cell))
    day = None
    if parts := re.fullmatch(r"(\d{4})[-/. ](\d\d?)[-/. ](\d\d?)|(\d{4})(\d\d)(\d\d)(?:[.,]0*)?", cell):
        day = _date(*filter(None, parts.groups()))
    elif parts := re.fullmatch(r"(-?\d{1,5}|[1-9]\d{6})([.,]\d*)?", cell):
        day = _counted(int(parts[1]), parts[2] or "", style.origin or "excel")
    elif parts := re.fullmatch(r"(.*\D)(\d{4}|\d\d)", cell):
        words = " ".join([*re.findall(r"\d+|[^\W\d]+", parts[1]), _year(parts[2], style)])
        for layout in _MONTH_NAMES:
            with suppress(ValueError):
                day = datetime.strptime(words, layout).date()
    return day, day, day


def _year(digits: str, style: DateStyle) -> str:
    return digits if len(digits) == 4 else str(style.last_year - (style.last_year - int(digits)) % 100)


def _date(year: str, month: str, day: str) -> date | None:
    with suppress(ValueError):
        return date(int(year), int(month), int(day))
    return None


def _counted(count: int, fraction: str, origin: str) -> date | None:
    """Of more than five digits, only the calendar's end is a count: the rest are dates such as 2020031."""
    if origin.startswith("excel") and (count < 1000 or count in YEARS):
        return None
    if abs(count) < 1000 and len(fraction) == 4:  # 3,725 is not day 3
        return None
    with suppress(OverflowError):
        day = ORIGINS[origin] + timedelta(count)
        return day if abs(count) < 100_000 or day == date.max else None
    return None


def _seconds(at: re.Match[str]) -> int:
    return _HOUR * int(at[1]) + 60 * int(at[2]) + int(at[3] or 0)


def _local(day: date, at: re.Match[str], zone: str) -> date:
    """Midnight itself is how a date with no time is stored, and stays."""
    if seconds := _seconds(at):
        with suppress(OverflowError):
            instant = datetime.combine(day, time(), UTC) + timedelta(seconds=seconds)
            return instant.astimezone(ZoneInfo(zone)).date()
    return day


def _shifted(times: list[re.Match[str]]) -> str | None:
    """A time whose day may be another. A midnight in the west is on the same day in UTC; in the east it is not."""
    for at in times:
        if at[4] and (_seconds(at) % 900 or _seconds(at) > 10 * _HOUR):
            return at.string
    eastern = [at for at in times if _seconds(at) > 12 * _HOUR and not _seconds(at) % 900]
    return eastern[0].string if 3 * len(eastern) > len(times) else None
