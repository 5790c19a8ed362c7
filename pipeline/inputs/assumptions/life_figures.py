"""Whether figures by age look like death rates, or like an improvement scale. The bounds pass the SOA's real ones."""

import math
from collections.abc import Iterator
from itertools import pairwise
from statistics import fmean, median

from pricers.terms.mortality import ImprovementScale, LifeTable

ByWholeAge = dict[int, float]

UNITS = {100: "percentages", 1000: "deaths per thousand", 100_000: "deaths per 100,000"}
_LIGHTEST, _HEAVIEST = 0.07, 25  # times the usual rates
_FEW = 15  # ages, too few to have a shape
_OLD = 99  # a table that ends earlier may have been cut short


def _level(rates: ByWholeAge) -> float | None:
    """The older adults' rates over those of an ordinary population: there all kinds of lives are most alike."""
    ratios = [
        rate / (0.0005 + 0.01 * math.exp(0.09 * (age - 65)))
        for age, rate in rates.items()
        if 20 <= age <= 90 and rate > 0
    ]
    return median(ratios[-25:]) if ratios else None


def likely_unit(rates: ByWholeAge) -> int | None:
    """What figures that are not all probabilities are out of; None if a few are simply wrong."""
    level = _level(rates) or 1000
    fitting = [unit for unit in (1, *UNITS) if unit == 1 or max(rates.values()) <= unit]
    unit = min(fitting, key=lambda each: abs(math.log(level / each)))
    return unit if unit > 1 else None


def _adult(rates: ByWholeAge) -> list[float]:
    return [rate for age, rate in rates.items() if 40 <= age <= 100 and rate != 1]


def not_death_rates(rates: ByWholeAge) -> str | None:
    """Why they cannot be. One rate for all ages is taken to be meant."""
    adult = _adult(rates)
    young = [rate for age, rate in rates.items() if age <= 70]
    if len(set(adult)) <= 1:
        return None
    if len(young) >= _FEW and median(young) > 0.3:
        return (
            f"its figures are about {median(young):.2g} before age 70, as factors or chances of surviving are"
        )
    if len(adult) >= 2 * _FEW and fmean(adult[-5:]) < min(0.03, 0.75 * fmean(adult[:-5])):
        return "its figures fall with age, as those of an improvement scale or of lapses do"
    return None


def rise_as_deaths_do(rates: ByWholeAge) -> bool:
    adult = _adult(rates)
    rises = sum(later > rate for rate, later in pairwise(adult))
    return len(adult) >= _FEW and rises >= 0.9 * (len(adult) - 1) and adult[-1] > 4 * adult[0] > 0


def table_doubts(table: LifeTable, sex: str, unit_advice: str) -> Iterator[str]:
    rates = dict(enumerate(table.rates, start=table.first_age))
    adult, level = _adult(rates), _level(rates)
    if level and not _LIGHTEST <= level <= _HEAVIEST:
        size = f"{level:,.0f} times" if level > 1 else f"1/{1 / level:,.0f} of"
        yield f"the {sex} rates are about {size} usual death rates; {unit_advice}"
    elif level and len(adult) >= 2 * _FEW and fmean(adult[-5:]) <= 1.2 * fmean(adult[:5]):
        yield f"the {sex} rates do not rise with age; check that they are death rates"
    if table.last_age < _OLD and table.rates[-1] < 1:
        yield f"the {sex} rates end at age {table.last_age}, and nobody outlives the table"
    slips = [f"age {age} is {rates[age]:g}" for age in _slips(rates)]
    for year in range(max(map(len, table.select.values()), default=0)):
        column = {
            age: rate
            for age, row in table.select.items()
            if year < len(row) and age + year <= _OLD and (rate := row[year]) is not None
        }
        slips += [f"issue age {age} in year {year + 1} is {column[age]:g}" for age in _slips(column)]
    if slips:
        yield f"the {sex} rate at {slips[0]}, far from those beside it; check it against the printed table"


def _slips(rates: ByWholeAge) -> Iterator[int]:
    """The ages at which a digit seems to be lost or misplaced."""
    for age, rate in rates.items():
        low, high = sorted((before := rates.get(age - 1, 0), rates.get(age + 1, 0)))
        if (age >= 15 and low and not low / 3 <= rate <= 3 * high) or (age >= 50 and before and not rate):
            yield age


def typical_fall(scale: ImprovementScale) -> float:
    """Over the ages that matter, or else over all."""
    rows = [row for age, row in enumerate(scale.rates, start=scale.first_age) if 40 <= age <= 90]
    return fmean(rate for row in rows or scale.rates for rate in row)


def scale_doubts(scale: ImprovementScale, sex: str, unit_advice: str) -> Iterator[str]:
    fall = abs(typical_fall(scale))
    if fall > 0.06 or 0 < max(abs(rate) for row in scale.rates for rate in row) < 0.0005:
        yield f"the {sex} scale moves death rates by about {100 * fall:.2g}% a year, where 1% is usual; {unit_advice}"
