"""The sections of a run file that may name a file in place of giving figures."""

import re
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from pipeline.inputs.reading.saved_as import FilePath, Name, SavedAs
from pipeline.inputs.reading.tenors import years_in
from pricers.terms.indices import Heston, Index, Variance, VarianceVolatility
from pricers.terms.market import Curve, Flat, HullWhite, Market, RateVolatility, Vasicek
from pricers.terms.mortality import (
    CalendarYear,
    Gompertz,
    ImprovementScale,
    LifeTable,
    MeanReverting,
    NoMortality,
    TableMortality,
)
from pricers.terms.spec import ByTenor, Correlation, Number, Rate, Spec, Speed, Whole


def _in_years(given: Any) -> Any:
    if not isinstance(given, dict):
        return given
    rates = {years_in(str(tenor)) or tenor: rate for tenor, rate in given.items()}
    tenors = {float(tenor) if re.fullmatch(r"\d+\.?\d*", str(tenor)) else tenor for tenor in rates}
    if len(tenors) < len(given):
        raise ValueError("a tenor is given twice; keep one")
    return rates


RatesByTenor = Annotated[ByTenor[Rate], BeforeValidator(_in_years)]


class CurveSource(SavedAs):
    """Where zero rates come from: one of `treasury`, `eiopa`, `par_swaps` and `table`."""

    treasury: FilePath | None = None
    """The US Treasury's daily par yield file; the valuation date's row is read, or the last before it."""
    eiopa: FilePath | None = None
    """EIOPA's term structures workbook; the sheet is `RFR_spot_no_VA` by default."""
    country: str | None = None
    """The column of EIOPA's workbook, such as `Euro`."""
    par_swaps: RatesByTenor | FilePath | None = None
    """Par rates by years, or a file with the columns `years` and `rate`."""
    payments_a_year: Literal[1, 2, 4, 12] | None = None
    """Of the swaps' fixed leg."""
    table: RatesByTenor | FilePath | None = None
    """Zero rates by years, or a file with the columns `years` and `rate`."""
    compounding: Literal["continuous", "annual", "semiannual", "quarterly", "monthly"] | None = None
    """Of the table's rates."""
    percent: bool = False
    """Whether a file of swaps or zero rates writes 3.5 for 3.5%. Unless this is given, a header with `%` says so."""

    @model_validator(mode="after")
    def _one_complete_source(self) -> Self:
        if sum(kind is not None for kind in (self.treasury, self.eiopa, self.par_swaps, self.table)) != 1:
            raise ValueError("give rates by years, or one of treasury, eiopa, par_swaps and table")
        for kind, key, example in (
            ("eiopa", "country", "Euro"),
            ("par_swaps", "payments_a_year", 2),
            ("table", "compounding", "annual"),
        ):
            if (getattr(self, kind) is None) != (getattr(self, key) is None):
                raise ValueError(f"{kind} and {key} go together, such as {key}: {example}")
        return self

    @property
    def file(self) -> str | None:
        given = self.treasury or self.eiopa or self.par_swaps or self.table
        return given if isinstance(given, str) else None


def _curve_form(value: Any) -> str:
    keys = map(str, value) if isinstance(value, dict) else ()
    named = any(key[:1].isalpha() and not years_in(key) for key in keys)
    return "<source>" if named or isinstance(value, CurveSource) else "<rates>"


ZeroRates = Annotated[
    Annotated[RatesByTenor, Tag("<rates>")] | Annotated[CurveSource, Tag("<source>")],
    Discriminator(_curve_form),
]


class CurveEntry(Curve):
    zero_rates: ZeroRates  # type: ignore[assignment]
    """Continuous rates by years, or where to get them."""


class QuoteSource(SavedAs):
    """A file of quotes that needs more said than its path."""

    source: FilePath
    """The file."""
    per: Annotated[Number, Field(ge=1)] = 1
    """100 where its volatilities are percentages, and 10000 where they are basis points."""
    payments_a_year: Literal[1, 2, 4, 12] = 1
    """Of the fixed leg of the swaptions' swaps."""


def _file_form(value: Any) -> str:
    return "<source>" if isinstance(value, dict | Spec) else "<name>"


QuoteEntry = Annotated[
    Annotated[FilePath, Tag("<name>")] | Annotated[QuoteSource, Tag("<source>")], Discriminator(_file_form)
]


class Fittable(Spec):
    """A section whose parameters may be left to its `quotes`."""

    PARAMETERS: ClassVar[tuple[str, ...]]

    @property
    def held(self) -> tuple[tuple[str, float], ...]:
        return tuple((name, value) for name in self.PARAMETERS if (value := getattr(self, name)) is not None)

    @model_validator(mode="after")
    def _given_or_fitted(self) -> Self:
        missing = [name for name in self.PARAMETERS if getattr(self, name) is None]
        if missing and not getattr(self, "quotes", None):
            raise ValueError(f"{missing[0]} is missing; expected a value, or quotes to fit it to")
        return self


class HullWhiteEntry(HullWhite, Fittable):
    PARAMETERS = ("speed", "volatility")

    zero_rates: ZeroRates  # type: ignore[assignment]
    """Continuous rates by years, or where to get them."""
    speed: Speed | None = None  # type: ignore[assignment]
    """Of mean reversion."""
    volatility: RateVolatility | None = None  # type: ignore[assignment]
    """Of the short rate."""
    quotes: QuoteEntry | None = None
    """A matrix of swaptions' normal volatilities, to fit whichever of those two is not given."""


class HestonEntry(Fittable):
    """`dv = speed (mean - v) dt + volatility sqrt(v) dZ`. Feller's condition need not hold."""

    PARAMETERS = tuple(Heston.model_fields)

    initial: Variance | None = None
    """Today's variance: 0.04 is a volatility of 20%."""
    mean: Variance | None = None
    """The variance to which it reverts."""
    speed: Speed | None = None
    """Of mean reversion."""
    volatility: VarianceVolatility | None = None
    """Of the variance."""
    correlation: Correlation | None = None
    """Of the variance's shock with the index's."""
    quotes: QuoteEntry | None = None
    """A file of the index's options, to fit whichever of those five are not given."""


class IndexEntry(Index):
    variance: HestonEntry | None = None  # type: ignore[assignment]
    """In place of `volatility`: Heston's random variance, given or fitted to quotes."""


RatesEntry = Annotated[Flat | CurveEntry | Vasicek | HullWhiteEntry, Field(discriminator="model")]


class MarketEntry(Market):
    rates: RatesEntry
    """The model of interest rates."""
    equity: IndexEntry | None = None
    """The index that a policy without funds holds."""
    indices: dict[str, IndexEntry] = Field(default_factory=dict)  # type: ignore[assignment]
    """Further indices, for funds."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        return self  # checked as a Market, once its files are read


CalendarMonth = Annotated[
    str, BeforeValidator(lambda given: str(given)[:7]), Field(pattern=r"^\d{4}-(0[1-9]|1[0-2])$")
]


class ScenarioSource(SavedAs):
    """A scenario file that needs more said than its path."""

    source: FilePath
    """The file, or a folder with a file for each fund."""
    columns: dict[str, Name | Annotated[tuple[Name, ...], Field(min_length=1)]] = Field(default_factory=dict)
    """Its own column or file for `scenario`, `month`, `date`, `rate`, `vix` and each index. A list is added up."""
    rates: Literal["earned", "continuous", "annual", "semiannual", "fund"] | None = None
    """What `rate` holds: a continuous rate earned over the month, a yield at its end compounded so, or a money fund."""
    returns: Literal["simple", "log", "factors", "cumulative", "levels"] | None = None
    """What an index's column holds: each month's own simple return by default."""
    percent: Literal["rate", "returns", "both", "neither"] | None = None
    """Which columns write 3.5 for 3.5%; by default, those whose header has `%`."""
    dividends: dict[str, Name] = Field(default_factory=dict)
    """Of history: for each index that is a price, the column of a year's dividends in its points."""
    first_month: CalendarMonth | None = None
    """Of history: the month from whose end it is read, such as 2007-12."""
    last_month: CalendarMonth | None = None
    """And the last."""


ScenarioEntry = Annotated[
    Annotated[FilePath, Tag("<name>")] | Annotated[ScenarioSource, Tag("<source>")],
    Discriminator(_file_form),
]


class PricingMarketEntry(MarketEntry):
    rates: RatesEntry | None = None  # type: ignore[assignment]
    """The model of interest rates; with `scenarios`, the curve that they imply by default."""
    scenarios: ScenarioEntry | None = None
    """A file of risk-neutral scenarios to price on, in place of generated ones."""


SoaId = Annotated[Whole, Field(ge=1)]


class TableSource(SavedAs):
    """A mortality table or an improvement scale that needs more said than its id or path."""

    source: SoaId | FilePath
    """An SOA table id or a file."""
    table: Name | None = None
    """Of a published file with several: its name, its number in the file, or its calendar year."""
    column: Name | None = None
    """The column of a plain table; by default the one named for the sex."""
    per: Annotated[Number, Field(ge=1)] = 1
    """1000 where the file gives deaths per thousand, 100 where it gives percentages."""
    ultimate_only: bool = False
    """Whether to leave out the select rates."""
    improvement_sign: Literal["positive", "negative"] | None = None
    """Of the figures by which a scale lowers death rates; positive unless a published file says otherwise."""


def _table_form(value: Any) -> str:
    if isinstance(value, dict | Spec):
        return "<rates>" if "rates" in dict(value) else "<source>"
    return "<name>"


_Named = Annotated[SoaId | FilePath, Tag("<name>")]
_Described = Annotated[TableSource, Tag("<source>")]
TableEntry = Annotated[_Named | _Described | Annotated[LifeTable, Tag("<rates>")], Discriminator(_table_form)]
ScaleEntry = Annotated[
    _Named | _Described | Annotated[ImprovementScale, Tag("<rates>")], Discriminator(_table_form)
]


class ImprovementEntry(Spec):
    male: ScaleEntry
    """An SOA id, a file, or the scale itself."""
    female: ScaleEntry
    """An SOA id, a file, or the scale itself."""
    base_year: CalendarYear
    """The calendar year that the table's rates describe."""


class TableMortalityEntry(TableMortality):
    male: TableEntry  # type: ignore[assignment]
    """An SOA id, a file, or the table itself."""
    female: TableEntry  # type: ignore[assignment]
    """An SOA id, a file, or the table itself."""
    improvement: ImprovementEntry | None = None  # type: ignore[assignment]
    """The yearly fall in death rates; needs `valuation_date`."""


MortalityEntry = Annotated[
    NoMortality | Gompertz | TableMortalityEntry | MeanReverting, Field(discriminator="model")
]
