"""The keys of a run file."""

import re
from datetime import date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from pipeline.inputs.keys.conditions import Condition
from pipeline.inputs.keys.sources import MarketEntry, MortalityEntry, PricingMarketEntry, ScenarioEntry
from pipeline.inputs.reading.saved_as import BookSavedAs, FilePath, Name
from pricers.terms.behaviour import Behaviour
from pricers.terms.mortality import CalendarYear, NoMortality
from pricers.terms.product import Product
from pricers.terms.settings import MOST_PATHS, Engine, Expenses, Hedging, RiskPremia
from pricers.terms.spec import ByTenor, Number, OrNone, Rate, Share, Spec, Tenor, Whole, Years

Measure = Literal["value", "reserve", "fair_fee", "greeks"]
RelativeChange = Annotated[Number, Field(ge=-1, le=10)]
Sex = Literal["male", "female"]

MOST_HEDGE_PATHS = 20_000  # every batch sends back its figures for each month of each
SEGMENTED = ("products", "behaviour", "mortality")  # the sections that a segment may change


def _written_date(value: Any) -> Any:
    """Keeps 20251231 from being read as a count of seconds."""
    if isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    if parts := re.fullmatch(r"(\d{4})[-/]?(\d\d)[-/]?(\d\d)", str(value)):
        return "-".join(parts.groups())
    raise ValueError(f'"{value}" is not a date with the year first; expected one such as 2025-12-31')


class ProductEntry(Product):
    behaviour: Behaviour | None = None
    """Replaces the keys of the run's `behaviour` that it gives."""
    engine: Engine | None = None
    """Replaces the keys of the run's `engine` that it gives."""
    columns: dict[str, Name] = Field(default_factory=dict)
    """Replaces the entries of the run's `columns` that it gives, for this product's amounts and rates."""


class Codes(Spec):
    """Another system's codes."""

    product: dict[str, Name] = Field(default_factory=dict)
    """The product for each code: `{PLAN_A: rollup}`."""
    sex: dict[str, Sex] = Field(default_factory=dict)
    """The sex for each code, of either life: `{1: male, 2: female}`."""


class Segment(Spec):
    """Rows with terms or assumptions of their own."""

    where: Annotated[dict[str, Condition], Field(min_length=1)]
    """For each column that decides: a value, a list of them, or a range."""
    set: Annotated[dict[str, Any], Field(min_length=1)]
    """Keys under `products`, `behaviour` or `mortality`, by dotted path."""

    @field_validator("set")
    @classmethod
    def _terms_or_assumptions(cls, changes: dict[str, Any]) -> dict[str, Any]:
        for path, value in changes.items():
            may_differ = re.fullmatch(r"(behaviour|mortality)(\..+)?|products\..+", path)
            keys = {*path.split(".")[2:], *(value if isinstance(value, dict) else ())}
            if not may_differ or keys & {"engine", "columns"}:
                raise ValueError(
                    f"{path} is the same for the whole book; expected a product's terms, behaviour or mortality"
                )
        return changes

    def changes_to(self, product: str) -> dict[str, Any]:
        """Those that bear on it."""
        return {
            path: value
            for path, value in self.set.items()
            if not path.startswith("products.") or f"{path}.".startswith(f"products.{product}.")
        }


class Greeks(Spec):
    key_rates: tuple[Tenor, ...] = ()
    """The years at which to split rho."""

    @field_validator("key_rates")
    @classmethod
    def _in_order(cls, years: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(years)))


class MarketRiskBenefit(Spec):
    issue_market: MarketEntry | None = None
    """The market at issue, which fixes each attributed fee ratio that the book does not give."""
    issue_markets: dict[CalendarYear, MarketEntry] = Field(default_factory=dict)
    """The same by calendar year of issue; needs `valuation_date`."""
    own_credit_spread: Annotated[Number, Field(ge=0, le=0.2)] = 0.0
    """Raises the discount rate, but not the account's growth."""


class Tail(Spec):
    levels: Annotated[tuple[Annotated[Number, Field(ge=0, lt=100)], ...], Field(min_length=1)] = (70.0, 98.0)
    """In percent: CTE(70) is the mean of the worst 30% of scenarios."""
    scenarios: ScenarioEntry = "generated"
    """A file of real-world scenarios, or `generated`."""
    paths: Annotated[Whole, Field(ge=2, le=MOST_PATHS)] = 1024
    """How many scenarios to generate."""
    risk_premia: RiskPremia = RiskPremia()
    """Of generated scenarios."""
    expenses: Expenses = Expenses()
    """The insurer's own."""
    hedged: bool = False
    """Whether the gains of the `hedge`, less its costs, count towards it."""

    @field_validator("levels")
    @classmethod
    def _in_percent(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        if small := [level for level in levels if 0 < level < 1]:
            raise ValueError(f"levels are in percent; for {small[0]:g} did you mean {100 * small[0]:g}?")
        return levels


class Hedge(Hedging):
    scenarios: ScenarioEntry = "generated"
    """A file of real-world scenarios or of history, or `generated`."""
    paths: Annotated[Whole, Field(ge=2, le=MOST_HEDGE_PATHS)] = 1000
    """How many scenarios to generate."""
    years: Years | None = None
    """How long to follow them: 10 by default, or as long as a shorter file lasts."""
    risk_premia: RiskPremia | None = None
    """Of generated scenarios; those of `tail` by default."""
    checks: Annotated[Whole, Field(ge=1, le=200)] = 8
    """How many pairs of a month and a scenario are valued again in full."""
    delta_limit: Annotated[Number, Field(gt=0, le=1)] = 0.02
    """The misfit in their deltas, as a share of those, beyond which the run warns."""
    reserve_limit: Annotated[Number, Field(gt=0, le=1)] = 0.002
    """The same for their reserves, as a share of what is in force."""


class Stress(Spec):
    """Shocks that are applied together."""

    equity: Annotated[Number, Field(ge=-1, le=2)] = 0.0
    """The relative move of every account: -0.39 is a fall of 39%."""
    rates: Rate | ByTenor[Rate] = 0.0
    """Added to every zero rate, or a table of that by years."""
    volatility: Annotated[Number, Field(ge=-1, le=1)] = 0.0
    """Added to every index's volatility."""
    lapse: RelativeChange = 0.0
    """The relative change of yearly lapse rates."""
    lapse_limit: OrNone[Share] = None
    """The largest absolute change of a yearly lapse rate."""
    mortality: RelativeChange = 0.0
    """The relative change of death rates."""
    mass_lapse: Share = 0.0
    """The share of policies that lapse at once."""
    only_adverse: bool = False
    """Whether the stress counts only for the policies whose reserve it raises."""
    set: dict[str, Any] = Field(default_factory=dict)
    """Any other keys of the run file, by dotted path."""


SOLVENCY_II: dict[str, dict[str, Any]] = {
    "equity": {"equity": -0.39},
    "mortality": {"mortality": 0.15, "only_adverse": True},
    "longevity": {"mortality": -0.2, "only_adverse": True},
    "lapse_up": {"lapse": 0.5, "only_adverse": True},
    "lapse_down": {"lapse": -0.5, "lapse_limit": 0.2, "only_adverse": True},
    "mass_lapse": {"mass_lapse": 0.4, "only_adverse": True},
}


def _with_standard_shocks(given: Any) -> Any:
    given = {given: True} if given == "solvency_ii" else given
    if isinstance(given, str):
        raise ValueError(f'"{given}" is not a set of shocks; expected solvency_ii, or stresses by name')
    if not isinstance(given, dict) or not isinstance(given.get("solvency_ii"), bool):
        return given
    own = {name: stress for name, stress in given.items() if name != "solvency_ii"}
    if given["solvency_ii"] and (taken := sorted(own.keys() & SOLVENCY_II)):
        raise ValueError(f"{taken[0]} is the name of a Solvency II shock; give your own another name")
    return (SOLVENCY_II if given["solvency_ii"] else {}) | own


Stresses = Annotated[
    dict[str, Stress],
    BeforeValidator(
        _with_standard_shocks, json_schema_input_type=dict[str, Stress | bool] | Literal["solvency_ii"]
    ),
]


# Overrides that leave only what is worked out for each policy.
POLICIES_ALONE = dict.fromkeys(("stresses", "tail", "hedge", "cashflows"))


class RunFile(BookSavedAs):
    """What to value, on which assumptions, and what to report."""

    portfolio: FilePath | list[dict[str, Any]] | None = None
    """The book: a path or URL of Parquet, CSV or xlsx, or a list of rows."""
    valuation_date: Annotated[date, BeforeValidator(_written_date)] | None = None
    """Needed for dates in the book, mortality improvement, dated curves and `{date}` in paths."""
    columns: dict[str, Name] = Field(default_factory=dict)
    """The book's own name for each column: `{policy_id: recordID}`."""
    values: Codes = Codes()
    """The book's own codes."""
    age_basis: Literal["last_birthday", "nearest_birthday", "next_birthday"] | None = None
    """How a birth date becomes an age at issue."""
    include: dict[str, Condition] | None = None
    """A row is valued only if each column named has one of its values: `{status: [A, ACTIVE]}`. `{}` values all."""
    pass_through: tuple[Name, ...] = ()
    """Columns of the book that are only to be copied to the results, whatever they look like."""
    products: Annotated[dict[str, ProductEntry], Field(min_length=1)]
    """Contract terms by product name."""
    market: PricingMarketEntry
    """Interest rates, indices and funds."""
    mortality: MortalityEntry = NoMortality()
    """Nobody dies by default."""
    behaviour: Behaviour = Behaviour()
    """Lapses and withdrawals."""
    segments: tuple[Segment, ...] = ()
    """Changes for some of the rows. Each that matches a row applies, in order."""
    engine: Engine = Engine()
    """How to price."""
    measures: Annotated[tuple[Measure, ...], Field(min_length=1)] = ("value", "reserve", "fair_fee")
    """What to work out for each policy."""
    group_by: tuple[Name, ...] = ()
    """Further columns of the book to give totals by."""
    cashflows: bool = False
    """Whether to write expected yearly cash flows."""
    greeks: Greeks = Greeks()
    """Settings for the measure `greeks`."""
    mrb: MarketRiskBenefit | None = None
    """Asks for the market risk benefit."""
    tail: Tail | None = None
    """Asks for the tail reserve."""
    hedge: Hedge | None = None
    """Asks for the simulation of a hedge."""
    stresses: Stresses = Field(default_factory=dict)
    """Shocks by name. `solvency_ii`, alone or as an entry set to true, adds the standard six."""

    @property
    def deciding_columns(self) -> list[str]:
        """Those that `include` and the segments read."""
        return [*(self.include or ()), *(column for segment in self.segments for column in segment.where)]

    @property
    def hedging(self) -> Hedge | None:
        """A tail that is hedged has the default hedge, unless one is given."""
        return self.hedge or (Hedge() if self.tail and self.tail.hedged else None)

    @property
    def projections(self) -> dict[str, Tail | Hedge]:
        """The sections that follow the book through real-world scenarios."""
        return {name: each for name, each in {"hedge": self.hedge, "tail": self.tail}.items() if each}

    @field_validator("mortality", mode="before")
    @classmethod
    def _none_by_default(cls, given: Any) -> Any:
        given = {} if given == "none" else given
        has_no_model = isinstance(given, dict) and given.keys() <= {"multiplier"}
        return {"model": "none"} | given if has_no_model else given

    @field_validator("products", mode="before")
    @classmethod
    def _null_is_absent(cls, given: Any) -> Any:
        is_section = isinstance(given, dict)
        return {name: terms for name, terms in given.items() if terms is not None} if is_section else given

    @model_validator(mode="after")
    def _hedged_on_a_model(self) -> Self:
        if self.hedging and self.market.scenarios:
            raise ValueError(
                "a hedge needs the reserve in states that market.scenarios does not reach; "
                "price on a model, and give the file as hedge.scenarios"
            )
        return self

    @model_validator(mode="after")
    def _dated(self) -> Self:
        needs = {
            "mortality.improvement": getattr(self.mortality, "improvement", None),
            "mrb.issue_markets": self.mrb and self.mrb.issue_markets,
        }
        for key, given in needs.items():
            if given and self.valuation_date is None:
                raise ValueError(f"{key} needs valuation_date, such as valuation_date: 2025-12-31")
        return self
