"""The inputs of stored runs, which can be mixed with each other's and valued again."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.errors import RunError
from pipeline.inputs import Variant, load_run
from pipeline.inputs.keys.columns import NUMBERS
from pipeline.inputs.keys.run_file import SEGMENTED
from pipeline.planning.arrays import by_variant, policies_of
from pipeline.planning.batches import cut
from pipeline.planning.gathering import Gathered
from pipeline.planning.jobs import Job
from pipeline.planning.pricing import Executor
from pipeline.result_columns import SEGMENTS
from pipeline.results.contents import Results
from pipeline.results.projections import stored_scenarios
from pricers.engines.choice import alike, obstacles
from pricers.terms.basis import Basis
from pricers.terms.indices import VOLATILITY_KEYS, Index
from pricers.terms.market import Market
from pricers.terms.spec import Flags, Ints


class Inputs(NamedTuple):
    bases: dict[Variant, Basis]
    book: pd.DataFrame  # indexed by policy id
    segmenting: list[object]  # what decides each segment

    @staticmethod
    def of(results: Results) -> "Inputs":
        """From what is stored alone: no file that the run named is read."""
        manifest, stored = results.manifest, results.manifest["run"]
        kept = {key: stored[key] for key in (*SEGMENTED, "engine", "valuation_date")}
        kept["market"] = stored["market"] | {"scenarios": None}
        scenarios = stored_scenarios(results.tables["scenarios"]) if "scenarios" in results.tables else None
        bases = {
            Variant(product, segments): basis.replace(scenarios=scenarios)
            for segments, changed in {"": {}, **manifest["segments"]}.items()
            for product, basis in load_run(kept | changed).bases.items()
        }
        book = results.policies.set_index("policy_id").drop(columns=manifest["pass_through"])
        funds = (f"fund_{name}" for name in stored["market"]["funds"])
        segments = book.get(SEGMENTS, "")
        book = book.reindex(columns=["product", "sex", "joint_sex", *NUMBERS, *funds])
        book[SEGMENTS] = segments
        return Inputs(bases, book, [each["where"] for each in stored.get("segments", ())])

    @property
    def any_basis(self) -> Basis:
        return next(iter(self.bases.values()))

    def with_bases(self, **changes: object) -> "Inputs":
        return self._replace(bases={name: basis.replace(**changes) for name, basis in self.bases.items()})

    def with_columns(self, columns: pd.DataFrame) -> "Inputs":
        return self._replace(book=self.book.assign(**columns))

    def differs_from(self, other: "Inputs") -> Flags:
        changed = [variant for variant, basis in self.bases.items() if other.bases.get(variant) != basis]
        mine, theirs = self.book.align(other.book, axis=1)
        unequal = (mine != theirs) & ~(mine.isna() & theirs.isna())
        on_other_basis = pd.MultiIndex.from_frame(self.book[["product", SEGMENTS]]).isin(changed)
        return unequal.any(axis=1).to_numpy() | on_other_basis


def with_volatilities(market: Market, other: Market) -> Market:
    """If an index comes or goes and another shares its variance, all wait for the step of assumptions."""
    shared = {index.variance_of for each in (market, other) for index in each.all_indices.values()}
    if shared & (market.all_indices.keys() ^ other.all_indices.keys()) or any(
        index.variance_of and name not in other.all_indices for name, index in market.all_indices.items()
    ):
        return market

    def moved(name: str, index: Index) -> Index:
        later = other.all_indices.get(name, index)
        return index.replace(**{key: getattr(later, key) for key in VOLATILITY_KEYS})

    indices = {name: moved(name, index) for name, index in market.indices.items()}
    return market.replace(equity=market.equity and moved("equity", market.equity), indices=indices)


def revalued(
    inputs: Inputs, wanted: Flags, execute: Executor, totals: Ints | None = None
) -> tuple[Ints, Gathered]:
    """With the rows that can be priced: a mix may leave a policy past its term, say. `totals` numbers each row's."""
    book, jobs, usable = inputs.book.reset_index(), dict[Variant, Job](), np.zeros_like(wanted)
    for variant, rows, columns in by_variant(book, list(inputs.any_basis.market.funds)):
        if (basis := inputs.bases.get(variant)) is None:
            continue
        policies = policies_of(columns, basis)
        months = policies.months_left(basis.product)
        longest = basis.scenarios.months if basis.scenarios else np.inf
        jobs.setdefault(variant, Job(basis))
        for part in alike(basis, policies):
            able = {name for name, found in obstacles(basis, policies[part[:1]]).items() if found is None}
            if basis.engine.name not in able:
                jobs[variant] = Job(basis.replace(engine=basis.engine.replace(name="auto")))
            usable[rows[part]] = bool(able) & (months[part] > 0) & (months[part] <= longest)
    rows = np.flatnonzero(wanted & usable)
    totals = np.zeros(len(book), np.int32) if totals is None else totals
    outcomes = execute(cut(jobs, book.iloc[rows], totals[rows, None])) if len(rows) else ()
    gathered = Gathered.of(outcomes, len(rows), int(totals.max(initial=0)) + 1)
    if gathered.failed:
        raise RunError(f"attribution could not revalue some policies: {gathered.failed[0].reason}")
    return rows, gathered
