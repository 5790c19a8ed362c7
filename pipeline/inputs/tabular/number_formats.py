"""What a workbook's number format adds to a cell's value: a date, a percent sign or leading zeros."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, time, timedelta
from functools import partial
from typing import Any

from pipeline.inputs.tabular.cells import Shown
from pipeline.inputs.tabular.days import ORIGINS

Format = Callable[[float], Any]

# By id, as far as they matter here. Those past 26 differ by country.
BUILT_IN = (
    dict.fromkeys((9, 10, 67, 68), "0%")
    | dict.fromkeys((*range(14, 18), 22, *range(27, 32), 36, *range(50, 59), *range(71, 75), 77, 81), "d")
    | dict.fromkeys((*range(18, 22), 32, 33, 45, 46, 47), "h")
)
_PIECE = re.compile(r'"(?P<quoted>[^"]*)"|\\(?P<escaped>.)|\[(?![hms]+\])[^]]*\]|[_*].|(?P<sign>.)')
_LONGEST = 255  # characters, as in Excel


def format_of(code: str, in_1904: bool) -> Format | None:
    """None where the number is all there is to it."""
    signs, layout = "", [""]  # the latter is what stands around and between the zeros
    for piece in _PIECE.finditer(code[:_LONGEST]):
        if piece["sign"] == ";":
            break
        signs += (piece["sign"] or "").lower()
        if piece["sign"] == "0":
            layout.append("")
        else:
            layout[-1] += piece["quoted"] or piece["escaped"] or piece["sign"] or ""
    if "%" in signs:
        return lambda number: Shown(f"{100 * number:.15g}%", number)
    if layout[-1].strip() == "%":  # the sign as a mere label, on 3.5 for 3.5%
        return lambda number: Shown(f"{number:.15g}%", number / 100)
    if re.search("[dy]|mmm", signs) and not re.search("#|^0|standard", signs):
        return partial(_moment, in_1904=in_1904)
    if re.search("[hs]", signs) and not re.search("#|^0|standard", signs):
        return _time
    return partial(_padded, layout=layout) if re.fullmatch(r"[-/ ()]*(0[-/ ()]*){2,}", signs) else None


def _moment(number: float, in_1904: bool) -> Any:
    if not in_1904 and number < 1:
        return _time(number) if number else 0.0
    with suppress(OverflowError, ValueError):
        start = datetime.combine(ORIGINS["excel_1904" if in_1904 else "excel"], time())
        days = number + (number < 60 and not in_1904)  # Excel counts a 29 February 1900
        moment = start + timedelta(milliseconds=round(86_400_000 * days))
        return moment.date() if moment.time() == time() else moment
    return number


def _time(number: float) -> Any:
    with suppress(OverflowError, ValueError):
        span = timedelta(milliseconds=round(86_400_000 * number))
        return (datetime.min + span).time() if 0 <= number < 1 else str(span)
    return number


def _padded(number: float, layout: list[str]) -> Any:
    if not (number.is_integer() and 0 <= number < 1e15):
        return number
    places = len(layout) - 1
    digits = f"{number:0{places}.0f}"
    pieces = [digits[: 1 - places], *digits[1 - places :]]
    return Shown(layout[0] + "".join(map(str.__add__, pieces, layout[1:])), number)
