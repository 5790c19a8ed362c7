"""Keeping each policy's attributed fee ratio as it was first fixed, from one run to the next."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from pipeline.inputs import Book
from pipeline.planning.plan import Plan
from pipeline.results.contents import Results
from pipeline.results.store import read_manifest, read_tables
from pipeline.storage.folders import Location

RATIO = "attributed_fee_ratio"
_HOLDERS = ("portfolio", "absent_fee_ratios")  # the tables that have them


def with_earlier_ratios(book: Book, earlier: Results | Location | None) -> Book:
    if earlier is None:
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
    """A ratio must outlast a night on which its policy is rejected or missing, or `mrb` is off."""
    tables, absent = {}, plan.book.earlier_ratios
    if plan.run.file.mrb:
        tables["portfolio"] = plan.book.policies.fillna({RATIO: policies[RATIO]})
        absent = absent if absent is None else absent[~absent.index.isin(policies["policy_id"])]
    if absent is not None and len(absent):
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
