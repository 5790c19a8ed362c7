"""What all terms and assumptions share: strict parsing and the ranges of their numbers."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

# These name the elements for the reader; numpy's own types lose track of them in arithmetic.
Floats = NDArray[Any]
Ints = NDArray[Any]
Flags = NDArray[Any]

OLDEST_AGE = 120
LONGEST_TERM = 120  # years


def _not_a_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


def _none_in_words(value: Any) -> Any:
    return None if value in ("none", "maturity", "to age 120") else value


Number = Annotated[float, BeforeValidator(_not_a_switch)]
Whole = Annotated[int, BeforeValidator(_not_a_switch)]

# The upper ends are low enough to catch a percentage typed for a decimal.
Rate = Annotated[Number, Field(ge=-0.2, le=0.5)]
Fee = Annotated[Number, Field(ge=0, le=0.5)]
Share = Annotated[Number, Field(ge=0, le=1)]
Volatility = Annotated[Number, Field(ge=0, le=1.5)]
Correlation = Annotated[Number, Field(ge=-1, le=1)]
Speed = Annotated[Number, Field(ge=0, le=20)]
Age = Annotated[Whole, Field(ge=0, le=OLDEST_AGE)]
Years = Annotated[Whole, Field(ge=1, le=LONGEST_TERM)]
YearsOrZero = Annotated[Whole, Field(ge=0, le=LONGEST_TERM)]
Multiple = Annotated[Number, Field(ge=0, le=20)]
Tenor = Annotated[Number, Field(gt=0, le=200)]

T = TypeVar("T")
OrNone = Annotated[T | None, BeforeValidator(_none_in_words)]
ByAge = Annotated[dict[Annotated[Number, Field(ge=0, le=OLDEST_AGE)], T], Field(min_length=1)]
ByTenor = Annotated[dict[Tenor, T], Field(min_length=1)]
ByYear = Annotated[tuple[T, ...], Field(min_length=1)]


class Spec(BaseModel):
    """An immutable section of a run file. Unknown keys are errors, and a key set to null is absent."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _drop_nulls(cls, given: Any) -> Any:
        if isinstance(given, dict):
            return {key: value for key, value in given.items() if value is not None}
        return given

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    def replace(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)


def interpolate(table: float | Mapping[float, float], at: ArrayLike) -> Floats:
    """A constant, or a table read linearly between its points and flat beyond them."""
    points = sorted(table.items()) if isinstance(table, Mapping) else [(0.0, table)]
    return np.interp(np.asarray(at, dtype=float), [x for x, _ in points], [y for _, y in points])


def in_steps(table: float | Mapping[float, float], at: ArrayLike) -> Floats:
    """A constant, or a table whose entries each hold up to the next, and whose first holds below."""
    points, values = np.transpose(sorted(table.items()) if isinstance(table, Mapping) else [(0.0, table)])
    return values[np.maximum(np.searchsorted(points, at, side="right") - 1, 0)]


def accumulate(table: float | Mapping[float, float], years: Floats) -> Floats:
    """`rate * years` for rates quoted from today: linear between tenors, and the last slope runs on."""
    points = sorted(table.items()) if isinstance(table, Mapping) else [(1.0, table)]
    tenors = np.array([0.0, *(tenor for tenor, _ in points)])
    totals = np.array([0.0, *(tenor * rate for tenor, rate in points)])
    last_slope = (totals[-1] - totals[-2]) / (tenors[-1] - tenors[-2])
    return np.interp(years, tenors, totals) + last_slope * np.maximum(years - tenors[-1], 0)


def by_policy_year(values: Sequence[float], year: Ints) -> Floats:
    """A list that starts at policy year 1 and whose last entry repeats."""
    return np.asarray(values, dtype=float)[np.clip(year - 1, 0, len(values) - 1)]


def decayed_time(speed: float, years: ArrayLike) -> Floats:
    """The integral of `exp(-speed t)` from 0 to `years`, sound as the speed goes to zero."""
    years = np.asarray(years, dtype=float)
    return years if abs(speed) < 1e-14 else -np.expm1(-speed * years) / speed
