"""The sections of a run file that name files, with what those hold in their place."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date
from functools import reduce
from operator import getitem
from typing import Any, TypeVar

from pipeline.errors import InputError
from pipeline.inputs.assumptions.calibration import Calibration, calibrate_heston, calibrate_hull_white
from pipeline.inputs.assumptions.curves import ByYears, read_curve, stated_curve
from pipeline.inputs.assumptions.life_tables import read_life_table, read_scale, soa_table
from pipeline.inputs.assumptions.soa_layouts import OLDEST_IN_A_TABLE
from pipeline.inputs.keys.run_file import RunFile
from pipeline.inputs.keys.sources import (
    CurveSource,
    HestonEntry,
    HullWhiteEntry,
    MarketEntry,
    QuoteSource,
    ScenarioSource,
    TableMortalityEntry,
    TableSource,
)
from pipeline.inputs.reading.files import Files, Source
from pipeline.inputs.reading.messages import Keys, checked
from pipeline.inputs.reading.saved_as import SavedAs
from pipeline.inputs.scenarios.implied_markets import completed, implied_market
from pipeline.inputs.scenarios.scenario_files import read_scenarios
from pipeline.inputs.tabular.tables import warn_of_unused
from pipeline.locations import without_credentials
from pricers.market.european import RandomRates
from pricers.terms.basis import GivenScenarios
from pricers.terms.market import HullWhite, Market
from pricers.terms.mortality import ImprovementScale, LifeTable, Mortality, TableMortality
from pricers.terms.spec import Spec

T = TypeVar("T")


@dataclass(frozen=True)
class AssumptionReader:
    """Replaces each file that a section names by its contents."""

    name: str
    files: Files
    today: date | None
    random_rates: bool = True  # whether pricing keeps the volatility of a model that has any
    sources: list[Source] = field(default_factory=list)
    calibrations: dict[str, Calibration] = field(default_factory=dict)

    def read(self, key: str, read: Callable[..., T], path: str | int, *options: Any, bare: bool = False) -> T:
        """`bare` is for a path that stands alone, where advice to set a key must say how."""

        def with_form(message: str) -> str:
            if not (bare and re.search(r"\bset [a-z_]+\b", message)):
                return message
            shown = without_credentials(str(path))
            return f"{message} (keys go beside the source: {key}: {{source: {shown}, ...}})"

        try:
            source = soa_table(path) if isinstance(path, int) else self.files.source(path, self.today)
            value, source = self.files.load(read, source, *options)
        except InputError as error:
            raise type(error)(f"{self.name}: {key}: {with_form(str(error))}") from None
        self.sources.append(replace(source, warnings=list(map(with_form, source.warnings))))
        return value

    def scenarios(
        self, section: str, given: str | ScenarioSource, indices: tuple[str, ...], with_vix: bool = False
    ) -> GivenScenarios:
        spec = ScenarioSource(source=given) if isinstance(given, str) else given
        options = spec, indices, section == "market", with_vix
        return self.read(
            f"{section}.scenarios", read_scenarios, spec.source, *options, bare=spec is not given
        )

    def pricing_market(self, file: RunFile) -> tuple[Market, GivenScenarios | None]:
        entry = file.market
        if entry.scenarios is None:
            return self.market(entry, ("market",)), None
        held = {index for fund in entry.funds.values() for index in fund.mix}
        indices = tuple(sorted(held | set(entry.all_indices)))
        scenarios = self.scenarios("market", entry.scenarios, indices)
        key = (implied_market, scenarios)
        if key not in self.files.loaded:
            self.files.loaded[key] = implied_market(scenarios), self.sources[-1]
        return self.market(entry, ("market",), self.files.loaded[key][0]), scenarios

    def market(self, entry: MarketEntry, keys: Keys, implied: dict[str, Any] | None = None) -> Market:
        data = entry.model_dump(include=set(Market.model_fields), exclude_none=True)
        curve = getattr(entry.rates, "zero_rates", None)
        if isinstance(curve, CurveSource):
            key = ".".join(map(str, (*keys, "rates", "zero_rates")))
            data["rates"]["zero_rates"] = self._zero_rates(key, curve)
        self._calibrate(data, entry, keys)
        return checked(Market, completed(data, implied) if implied else data, self.name, keys)

    def _zero_rates(self, key: str, curve: CurveSource) -> ByYears:
        if curve.file:
            return self.read(key, read_curve, curve.file, curve, self.today)
        self.sources.append(written := Source("", f"{self.name}: {key}"))
        warn_of_unused(curve, written, "no file is read", "percent", *SavedAs.model_fields)
        return stated_curve(curve, written.name)

    def _calibrate(self, data: dict[str, Any], entry: MarketEntry, keys: Keys) -> None:
        """The rates first, as an index's fit leaves room for the variance that they will add in pricing."""
        rates = data.get("rates", {})
        if isinstance(entry.rates, HullWhiteEntry) and entry.rates.quotes:
            still = {"zero_rates": rates["zero_rates"], "shift": entry.rates.shift}
            curve = checked(HullWhite, still | {"speed": 0, "volatility": 0}, self.name, (*keys, "rates"))
            self._fit(rates, entry.rates, (*keys, "rates"), calibrate_hull_white, curve)
        speed, volatility = (rates.get(name, 0.0) * self.random_rates for name in ("speed", "volatility"))
        today = self.today if keys == ("market",) else None  # a market at issue is of another day
        further = [(("indices", name), each) for name, each in entry.indices.items()]
        for path, index in [(("equity",), entry.equity), *further]:
            if index and index.variance and index.variance.quotes:
                section, key = reduce(getitem, path, data)["variance"], (*keys, *path, "variance")
                added = RandomRates(speed, volatility, index.rate_correlation)
                self._fit(section, index.variance, key, calibrate_heston, today, added)

    def _fit(
        self,
        section: dict[str, Any],
        entry: HullWhiteEntry | HestonEntry,
        keys: Keys,
        calibrate: Callable[..., Calibration],
        *options: Any,
    ) -> None:
        """Puts the parameters into the section, in place of its quotes."""
        key, given = ".".join(map(str, keys)), entry.quotes
        assert given
        spec = QuoteSource(source=given) if isinstance(given, str) else given
        found = self.read(
            f"{key}.quotes", calibrate, spec.source, spec, entry.held, *options, bare=spec is not given
        )
        self.calibrations[key] = found
        section |= found.parameters
        del section["quotes"]

    def mortality(self, entry: Mortality) -> Mortality:
        if not isinstance(entry, TableMortalityEntry):
            return entry
        data = dict(entry) | self._by_sex("mortality", entry, read_life_table)
        if entry.improvement:
            scales = self._by_sex("mortality.improvement", entry.improvement, read_scale)
            data["improvement"] = dict(entry.improvement) | scales
        return TableMortality.model_validate(data)

    def _by_sex(self, key: str, section: Spec, read: Callable[..., Spec]) -> dict[str, Spec]:
        tables = {}
        for sex in ("male", "female"):
            given = getattr(section, sex)
            if not isinstance(given, LifeTable | ImprovementScale):
                options = given if isinstance(given, TableSource) else TableSource(source=given)
                path = int(options.source) if str(options.source).isdecimal() else options.source
                given = self.read(f"{key}.{sex}", read, path, options, sex, bare=options is not given)
            elif not all(
                0 <= age <= OLDEST_IN_A_TABLE for age in (given.first_age, *getattr(given, "select", ()))
            ):
                raise InputError(f"{self.name}: {key}.{sex}: expected ages from 0 to {OLDEST_IN_A_TABLE}")
            tables[sex] = given
        return tables
