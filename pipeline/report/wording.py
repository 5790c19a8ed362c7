"""How numbers and names are written, in cells and in sentences."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

MINUS, MISSING = "\N{MINUS SIGN}", "\N{EN DASH}"
_SCALES = {"trillion": 1e12, "billion": 1e9, "million": 1e6, "thousand": 1e3}
_LONGEST_LIST = 40


class NumberFormat(NamedTuple):
    """Of a number, the same on the page and in the workbook."""

    decimals: int = 0
    percent: bool = False
    grouped: bool = True

    def text(self, number: Any) -> str:
        if pd.isna(number):
            return MISSING
        style = f"z{',' * self.grouped}.{self.decimals}{'%' if self.percent else 'f'}"
        return format(number, style).replace("-", MINUS)

    @property
    def excel(self) -> str:
        return f"{'#,##' * self.grouped}0{'.' * bool(self.decimals)}{'0' * self.decimals}{'%' * self.percent}"


def format_for(amounts: Iterable[float]) -> NumberFormat:
    """Shows at least five figures of the largest amount."""
    largest = pd.Series(list(amounts), dtype=float).abs().max()
    return NumberFormat(min(max(4 - math.floor(math.log10(largest)), 0), 8) if 0 < largest < math.inf else 0)


def scale_of(size: float) -> tuple[str, float]:
    """The largest of thousand, million and so on that the size reaches."""
    return next(((word, scale) for word, scale in _SCALES.items() if abs(size) >= scale), ("", 1.0))


def figures(number: float, count: int = 3) -> str:
    """Rounded to so many significant figures, but never with an exponent."""
    rounded = float(f"{number:.{count}g}")
    decimals = count - 1 - math.floor(math.log10(abs(rounded))) if 0 < abs(rounded) < math.inf else 0
    return NumberFormat(min(max(decimals, 0), 8)).text(rounded)


def amount(number: float, count: int = 3) -> str:
    """For a sentence: 12.3 million, 45,600 or 0.789."""
    word, scale = scale_of(float(f"{number:.{count}g}"))
    return f"{figures(number / scale, count)} {word}" if scale >= 1e6 else figures(number, count)


def signed(change: float) -> str:
    return "+" * bool(change > 0) + amount(change)


def percent(share: float) -> str:
    return f"{figures(100 * share, 3 if abs(share) >= 0.995 else 2)}%"


def moves(change: float) -> str:
    """What a cause does to the reserve."""
    if not change:
        return "leaves the reserve unchanged"
    return f"{'raises' if change > 0 else 'lowers'} the reserve by {amount(abs(change))}"


def settings_text(value: Any, nested: bool = False) -> str:
    """In the manner of YAML, without what is unset, and with long tables only counted."""
    if isinstance(value, bool | float):
        return str(value).lower().removesuffix(".0")
    if not isinstance(value, Mapping | list):
        return "" if value is None else str(value)
    if len(value) > _LONGEST_LIST:
        return f"({len(value):,} entries)"
    if isinstance(value, list):
        text, brackets = ", ".join(settings_text(each, nested=True) for each in value), "[{}]"
    else:
        entries = {str(key).removesuffix(".0"): settings_text(each, True) for key, each in value.items()}
        text, brackets = ", ".join(f"{key}: {each}" for key, each in entries.items() if each), "{{{}}}"
    return brackets.format(text) if nested and text else text


def counted(count: float, one: str, many: str = "") -> str:
    return f"{count:,.0f} {one if count == 1 else many or one + 's'}"


def policies(count: float) -> str:
    return counted(count, "policy", "policies")


def clipped(text: object, length: int = 60) -> str:
    """Without its middle if it is long, since names tend to differ at their ends."""
    line = str(text)
    return line if len(line) <= length else f"{line[: length - length // 3 - 1]}…{line[-(length // 3) :]}"


def listed(names: Sequence[object] | pd.Series, most: int = 3) -> str:
    """As "a, b and c", or "a, b, c and 4 more"."""
    shown = [clipped(name) for name in list(names)[:most]]
    shown += [f"{len(names) - most:,} more"] * (len(names) > most)
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
