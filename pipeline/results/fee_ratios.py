"""Keeping each policy's attributed fee ratio as it was first fixed, from one run to the next."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from pipeline.inputs import Book, Run
from pipeline.planning.plan import Plan
from pipeline.results.contents import Results
from pipeline.results.store import read_manifest, read_tables
from pipeline.storage.folders import Location

RATIO = "attributed_fee_ratio"
_HOLDERS = ("portfolio", "absent_fee_ratios")  # the tables that have them


def with_earlier_ratios(run: Run, book: Book, earlier: Results | Location | None) -> Book:
    if earlier is None or not run.file.mrb:
        return book
    tables = (
        earlier.tables
        if isinstance(earlier, Results)
        else read_tables(earlier, read_manifest(earlier), _HOLDERS)
    )
    known = [tables[name].set_index("policy_id")[RATIO].dropna() for name in _HOLDERS if name in tables]
    ratios = pd.concat(known) if known else pd.Series(dtype=float)
    return replace(book, earlier_ratios=ratios[~ratios.index.duplicated()])


def ratio_tables(plan: Plan, policies: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """A policy that misses a night, because it is rejected or is not in the extract, must not lose its ratio."""
    tables = {"portfolio": plan.book.policies.fillna({RATIO: policies[RATIO]})}
    earlier = plan.book.earlier_ratios
    if earlier is not None and len(absent := earlier[~earlier.index.isin(policies["policy_id"])]):
        tables["absent_fee_ratios"] = absent.sort_index().rename(RATIO).rename_axis("policy_id").reset_index()
    return tables


def ratio_counts(plan: Plan, policies: pd.DataFrame) -> dict[str, int]:
    """Where those of the valued policies came from."""
    given = int(plan.book.policies[RATIO].loc[policies.index].notna().sum())
    carried = int(plan.policies[RATIO].loc[policies.index].notna().sum()) - given
    return {"given": given, "carried": carried, "new": len(policies) - given - carried}


def ratio_sources(counts: Mapping[str, int]) -> str:
    text = "Fee ratios: {carried:,} carried from earlier results, {new:,} worked out as new, {given:,} from the book."
    return text.format_map(counts)
