"""A run file with everything that it names read and checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pipeline.errors import InputError
from pipeline.inputs.assumptions.calibration import Calibration, as_fitted, unlike_the_fit
from pipeline.inputs.assumptions.plausibility import doubtful_figures
from pipeline.inputs.keys import document
from pipeline.inputs.keys.columns import check_mappings
from pipeline.inputs.keys.document import Overrides
from pipeline.inputs.keys.run_file import RunFile, Stress
from pipeline.inputs.keys.sources import ScenarioSource
from pipeline.inputs.reading.files import Files, Source, on_date
from pipeline.inputs.reading.messages import checked, suggestion
from pipeline.inputs.runs.assumption_reader import AssumptionReader
from pipeline.locations import absolute, parent, without_credentials
from pricers.terms.basis import Basis, GivenScenarios
from pricers.terms.market import Market
from pricers.terms.mortality import MeanReverting, Mortality
from pricers.terms.product import Product
from pricers.terms.spec import Spec

Section = TypeVar("Section", bound=Spec)

_NOT_FOR_SEGMENTS = ("portfolio", "columns", "segments", "stresses", "mrb", "tail", "hedge")  # slow to check


class Variant(NamedTuple):
    """A product as some segments change it. Each variant has a basis."""

    product: str
    segments: str = ""  # their places in the run file's list, such as "0, 3"

    @property
    def places(self) -> list[int]:
        return [int(place) for place in self.segments.split(", ") if place]

    def __str__(self) -> str:
        return f"products.{self.product}" + f" under segments {self.segments}" * bool(self.segments)


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    file: RunFile
    name: str
    bases: dict[str, Basis]  # by product, before any segment
    real_scenarios: dict[str, GivenScenarios]  # by section, where it names a file
    issue_market: Market | None
    issue_markets: dict[int, Market]
    calibrations: dict[str, Calibration]  # by the key of the section that was fitted
    hashes: dict[str, str]
    _warnings: tuple[str, ...]
    _origin: "_Origin"
    _segmented: dict[str, "Run"] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"Run({self.name!r}, products={list(self.bases)})"

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """About its assumptions, and those that its stresses set."""
        stressed = [
            f"{warning} (under stresses.{name}.set)"
            for name, stress in self.stresses.items()
            if stress.set
            for warning in self.stressed(stress)._warnings
            if warning not in self._warnings
        ]
        return (*self._warnings, *stressed)

    @property
    def stresses(self) -> dict[str, Stress]:
        return self.file.stresses

    @property
    def tail_scenarios(self) -> GivenScenarios | None:
        return self.real_scenarios.get("tail")

    @property
    def market(self) -> Market:
        return next(iter(self.bases.values())).market

    @property
    def mortality(self) -> Mortality:
        return next(iter(self.bases.values())).mortality

    def source(self, path: str) -> Source:
        """Where a path in the run file leads."""
        return self._origin.files.source(path, self.file.valuation_date)

    def changed(self, overrides: Overrides) -> "Run":
        """The same run with more overrides. Only files that are new to it are read."""
        return _resolve(self._origin.changed(overrides))

    def stressed(self, stress: Stress) -> "Run":
        """With what it sets. Fitted parameters stay as they are, unless it names other quotes."""
        if not stress.set:
            return self
        return _resolve(self._origin.changed(as_fitted(self.calibrations, stress.set)).changed(stress.set))

    def under(self, segments: str) -> "Run":
        """The run as it is for the rows of these segments."""
        if segments and segments not in self._segmented:
            origin = self._origin
            for place in Variant("", segments).places:
                origin = origin.changed(self.file.segments[place].set)
            try:
                run = _resolve(origin.changed(dict.fromkeys(_NOT_FOR_SEGMENTS)))
            except InputError as error:
                raise type(error)(f"{error} (under segments {segments})") from None
            self.hashes.update(run.hashes)
            self._segmented[segments] = run
        return self._segmented[segments] if segments else self

    @property
    def segmented(self) -> list["Run"]:
        """As it is under each set of segments that has been asked for."""
        return list(self._segmented.values())

    def basis(self, variant: Variant) -> Basis:
        if (basis := self.under(variant.segments).bases.get(variant.product)) is None:
            raise InputError(f"{self.name}: {variant} is removed; use include to leave rows out")
        return basis

    def with_engine(
        self, products: Sequence[str] | None = None, shared: bool = True, **settings: Any
    ) -> "Run":
        """With these engine settings as the `shared` ones, and for these products or all, whatever their own."""
        own = [name for name in products or self.bases if self.file.products[name].engine or not shared]
        paths = ["engine"] * shared + [f"products.{name}.engine" for name in own]
        return self.changed({f"{path}.{key}": each for path in paths for key, each in settings.items()})

    def portable(self) -> dict[str, Any]:
        """The run file as it was written and overridden, with each file that it read named in full."""

        def placed(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: placed(each) for key, each in value.items()}
            if isinstance(value, list):
                return list(map(placed, value))
            return without_credentials(self.source(value).location) if names_a_file(value) else value

        def names_a_file(value: Any) -> bool:
            if not isinstance(value, str) or ("{date" in value and not self.file.valuation_date):
                return False
            name = on_date(without_credentials(value), self.file.valuation_date).rstrip("/")
            return any(read == name or read.startswith(f"{name}/") for read in self.hashes)

        return dict(placed(self._origin.data))

    def lookup(self, path: str) -> Any:
        """The value at a dotted path, defaults included."""
        return document.value_at(self.resolved(), path)

    def resolved(self) -> dict[str, Any]:
        """The run file as JSON data: defaults filled in, tables and curves inline, and no credentials."""

        def dump(section: Spec | None) -> Any:
            return section and section.model_dump(mode="json")

        def place(path: str | ScenarioSource | None) -> Any:
            if isinstance(path, ScenarioSource):
                return dump(path) | {"source": place(path.source)}
            return path and without_credentials(self.source(path).location)

        file = self.file
        data = file.model_dump(mode="json", exclude={"market", "mortality"}, fallback=str)
        data["market"] = dump(self.market) | {"scenarios": place(file.market.scenarios)}
        data["mortality"] = dump(self.mortality)
        for name, product in file.products.items():
            for key, own in {"behaviour": product.behaviour, "engine": product.engine}.items():
                given = own and own.model_dump(mode="json", include=own.model_fields_set)
                data["products"][name][key] = given
        if isinstance(file.portfolio, str):
            data["portfolio"] = place(file.portfolio)
        for section in self.real_scenarios:
            data[section]["scenarios"] = place(file.projections[section].scenarios)
        if file.mrb:
            data["mrb"]["issue_market"] = dump(self.issue_market)
            data["mrb"]["issue_markets"] = {
                str(year): dump(market) for year, market in self.issue_markets.items()
            }
        for changing in (*data["stresses"].values(), *data["segments"]):
            changing["set"] = _scrubbed(changing["set"])
        return data


def load_run(
    source: str | Path | Mapping[str, Any],
    overrides: Overrides = (),
    *,
    within: Sequence[str] | None = None,
    home: str | None = None,
) -> Run:
    """Reads a run file from a path, a URL or a mapping, with every assumption that it names.

    With `within`, the run file and all that it names must lie under one of those folders or URL prefixes.
    A mapping's paths start at `home`, or else at the current folder.
    """
    roots = None if within is None else tuple(absolute(str(root)) for root in within)
    files = Files(home or str(Path.cwd()), str(Path.cwd()), roots)
    if isinstance(source, Mapping):
        origin = _Origin(document.plain(source), Source("", "run file"), files)
    else:
        file = files.source(str(source), None)
        data = document.read(file)
        if not isinstance(data, dict):
            raise InputError(f"{file.name} is not a run file; expected keys such as products and market")
        origin = _Origin(data, file, replace(files, home=parent(file.location)))
    run = _resolve(origin.changed(overrides))
    _check_segments(run)
    for name, stress in run.stresses.items():
        if stress.set:
            try:
                stressed = run.stressed(stress)
            except InputError as error:
                raise type(error)(f"{error} (under stresses.{name}.set)") from None
            run.hashes.update(stressed.hashes)
    return run


def _check_segments(run: Run) -> None:
    """Each must make sense alone, or else on top of those before it."""
    for place in range(len(run.file.segments)):
        try:
            run.under(str(place))
        except InputError as alone:
            try:
                run.under(", ".join(map(str, range(place + 1))))
            except InputError:
                raise alone from None


@dataclass(frozen=True)
class _Origin:
    """A run file as it was written and overridden."""

    data: dict[str, Any]
    source: Source
    files: Files

    def changed(self, overrides: Overrides) -> "_Origin":
        data, typed = self.data, set(self.files.typed)
        # The paths in these start at the run file.
        written = set(document.texts([data.get("stresses"), data.get("segments")]))
        for path, value in document.changes(overrides):
            if data.get("stresses") == "solvency_ii":  # so that an override adds to the standard shocks
                data = data | {"stresses": {"solvency_ii": True}}
            data = document.with_value(data, path, value)
            typed |= set(document.texts(value)) - written
        return _Origin(data, self.source, replace(self.files, typed=frozenset(typed)))


def _resolve(origin: _Origin) -> Run:
    name = origin.source.name
    file = checked(RunFile, origin.data, name)
    random_rates = file.engine.rates == "model"
    reader = AssumptionReader(name, origin.files, file.valuation_date, random_rates, [origin.source])
    if isinstance(file.portfolio, str):
        origin.files.source(file.portfolio, file.valuation_date)  # refused now if it is out of bounds

    market, scenarios = reader.pricing_market(file)
    mortality = reader.mortality(file.mortality)
    _check_consistency(name, file, market, mortality)
    bases = {
        product: Basis(
            Product.model_construct(**{key: getattr(entry, key) for key in Product.model_fields}),
            market,
            mortality,
            _merged(file.behaviour, entry.behaviour),
            _merged(file.engine, entry.engine),
            file.valuation_date,
            scenarios,
        )
        for product, entry in file.products.items()
    }

    indices, with_vix = tuple(market.all_indices), bool(market.random_variances)
    real_scenarios = {
        section: reader.scenarios(section, each.scenarios, indices, with_vix)
        for section, each in file.projections.items()
        if each.scenarios != "generated"
    }
    issue_market = None
    if file.mrb and file.mrb.issue_market:
        issue_market = reader.market(file.mrb.issue_market, ("mrb", "issue_market"))
    issue_markets = {
        year: reader.market(entry, ("mrb", "issue_markets", year))
        for year, entry in (file.mrb.issue_markets if file.mrb else {}).items()
    }
    reader.sources.append(typed := Source("", name))
    doubts = chain(doubtful_figures(file, mortality), unlike_the_fit(reader.calibrations, file.engine, bases))
    for doubt in doubts:
        typed.warn(doubt)
    hashes = {path: digest for source in reader.sources for path, digest in source.hashes.items()}
    warnings = tuple(dict.fromkeys(warning for source in reader.sources for warning in source.warnings))
    return Run(
        file,
        name,
        bases,
        real_scenarios,
        issue_market,
        issue_markets,
        reader.calibrations,
        hashes,
        warnings,
        origin,
    )


def _check_consistency(name: str, file: RunFile, market: Market, mortality: Mortality) -> None:
    check_mappings(name, file, market)
    for place, segment in enumerate(file.segments):
        for path in sorted(set(segment.set).difference(*map(segment.changes_to, file.products))):
            hint = suggestion(path.split(".")[1], file.products)
            raise InputError(f"{name}: segments.{place}.set.{path} is not of a product; {hint}")
    if isinstance(mortality, MeanReverting):
        matrix = np.pad(market.correlation_matrix(list(market.random_variances)), (0, 1))
        matrix[-1, -2:] = matrix[-2:, -1] = mortality.rate_correlation, 1
        if np.linalg.eigvalsh(matrix)[0] < -1e-10:
            raise InputError(
                f"{name}: mortality.rate_correlation is {mortality.rate_correlation:g}, which cannot hold "
                "with the market's rate_correlation, as mortality is independent of every index; lower one"
            )
    for section, each in file.projections.items():
        premia = each.risk_premia and each.risk_premia.equity
        for index in premia if isinstance(premia, dict) else ():
            if index not in market.all_indices:
                hint = suggestion(index, market.all_indices)
                raise InputError(
                    f"{name}: {section}.risk_premia.equity.{index} is not an index of the market; {hint}"
                )


def _merged(shared: Section, own: Section | None) -> Section:
    return shared.replace(**{key: getattr(own, key) for key in own.model_fields_set}) if own else shared


def _scrubbed(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _scrubbed(item) for key, item in value.items()}
    return without_credentials(value) if isinstance(value, str) else value
