"""Figures that are allowed, but look a hundred times too large or too small."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

from pipeline.inputs.assumptions.life_figures import scale_doubts, table_doubts, typical_fall
from pipeline.inputs.keys.run_file import RunFile
from pipeline.inputs.keys.sources import TableMortalityEntry
from pricers.terms.mortality import ImprovementScale, LifeTable, Mortality, TableMortality

# By the end of a key: the least and the most that is usual for its largest figure. Zero is always meant.
_USUAL = {
    r"fees\.(rider|management)|death\.fee\.rate": (0.0003, 0.1),
    r"funds\.[^.]+\.fee|expenses\.share_of_account": (0.0001, 0.1),
    r"rollup": (0.001, 0.2),
    r"rollup\.spread|credited_rate|guaranteed_interest|moneyness\.discount|inflation": (0, 0.2),
    r"income\.rate": (0.002, 0.5),
    r"withdrawal_guarantee\.rate|withdrawals\.(allowance|share_of_account)": (0.002, 1),
    r"surrender_charges": (0.002, 0.3),
    r"lapse\.(rates|table\.(during|first_year_after|later))": (0.002, 1),
    r"rates\.(rate|initial|mean)": (0, 0.2),
    r"rates\.shift|stresses\.[^.]+\.rates|own_credit_spread": (0, 0.09),
    r"rates\.volatility": (0.0003, 0.09),
    r"equity\.(implied_)?volatility": (0.01, 1),
    r"indices\.[^.]+\.(implied_)?volatility": (0, 1),
    r"risk_premium|risk_premia\.equity(\.[^.]+)?": (0, 0.2),
    r"mortality\.multiplier": (0.03, 20),
    r"stresses\.[^.]+\.(equity|lapse|mortality|mass_lapse)": (0.005, 10),
}
_SECTIONS = {"products", "behaviour", "market", "mrb", "tail", "hedge", "stresses"}
_HIGHEST_RATE, _LOWEST_RATE = 0.2, -0.03
_HIGHEST_LASTING_LAPSE = 0.5
_WRITTEN = "check their unit: rates are decimals"


def too_high(rates: Mapping[float, float]) -> str | None:
    """Of interest rates by years, as a phrase."""
    for years, rate in rates.items():
        if not _LOWEST_RATE <= rate <= _HIGHEST_RATE:
            return f"the rate at {years:.3g} years is read as {100 * rate:.3g}%"
    return None


def too_low(rates: Mapping[float, float]) -> str | None:
    """Real curves have lain near zero, but then they crossed it or rose by their tenth year."""
    longest, largest = max(rates), max(map(abs, rates.values()))
    least = 0.001 if longest >= 10 and min(rates.values()) > 0 else 0.0003 if longest >= 5 else 0
    if len(rates) > 1 and 0 < largest < least:
        return f"no rate up to {longest:.3g} years is read as more than {100 * largest:.2g}%"
    return None


def doubtful_figures(file: RunFile, mortality: Mortality) -> Iterator[str]:
    """Of those typed in the run file."""
    written = file.model_dump(include=_SECTIONS, exclude_unset=True, exclude_none=True)
    yield from _doubts(written | {"mortality": {"multiplier": mortality.multiplier}}, "")
    if isinstance(file.mortality, TableMortalityEntry) and isinstance(mortality, TableMortality):
        yield from _mortality_doubts(file.mortality, mortality)


@lru_cache(maxsize=4096)
def _usual(key: str) -> tuple[float, float] | None:
    return next((bounds for end, bounds in _USUAL.items() if re.search(rf"(^|\.)({end})$", key)), None)


def _doubts(value: Any, key: str) -> Iterator[str]:
    if isinstance(value, dict) and not any(isinstance(name, float) for name in value):
        for name, inner in value.items():
            if name != "set":  # judged where it is applied
                yield from _doubts(inner, f"{key}.{name}" if key else name)
    elif isinstance(value, dict) and re.search(r"zero_rates(\.table|\.par_swaps)?$", key):
        if doubt := too_high(value) or too_low(value):
            yield f"{key}: {doubt}; rates are decimals, so 3% is 0.03"
    elif isinstance(value, float | tuple | dict) and value and (bounds := _usual(key)):
        value = [*value.values()] if isinstance(value, dict) else value
        figures = [value] if isinstance(value, float) else value
        largest = max(figures, key=abs)
        if key.endswith("lapse.rates") and figures[-1] >= _HIGHEST_LASTING_LAPSE:
            yield _unusual(key, figures[-1], figures[-1] / 100)
        elif abs(largest) > bounds[1] or (key.endswith("rates.rate") and largest < _LOWEST_RATE):
            yield _unusual(key, largest, largest / 100)
        elif 0 < abs(largest) < bounds[0]:
            yield _unusual(key, largest, largest * 100)


def _unusual(key: str, figure: float, meant: float) -> str:
    return f"{key} has {figure:g}, which is {100 * figure:g}%; if {100 * meant:g}% is meant, write {meant:g}"


def _mortality_doubts(entry: TableMortalityEntry, mortality: TableMortality) -> Iterator[str]:
    for sex in ("male", "female"):
        if isinstance(table := getattr(entry, sex), LifeTable):
            yield from (f"mortality.{sex}: {doubt}" for doubt in table_doubts(table, sex, _WRITTEN))
        if isinstance(scale := getattr(entry.improvement, sex, None), ImprovementScale):
            key = f"mortality.improvement.{sex}"
            yield from (f"{key}: {doubt}" for doubt in scale_doubts(scale, sex, _WRITTEN))
            if typical_fall(scale) < 0:
                yield f"{key}: the rates are mostly negative, so death rates rise; write a fall as positive"
    if scales := mortality.improvement:
        male, female = typical_fall(scales.male), typical_fall(scales.female)
        if 0 < 6 * min(male, female) < max(male, female):
            yield (
                f"mortality.improvement: death rates fall by about {male:.2%} a year for men and {female:.2%} "
                "for women; check the unit of each scale"
            )
