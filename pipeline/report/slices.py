"""The sections on parts of the book: holders drawing and waiting, segments, and the book's own columns."""

import pandas as pd

from pipeline.inputs import Variant
from pipeline.planning.plan import GROUPINGS
from pipeline.report import charts
from pipeline.report.content import Section
from pipeline.report.exhibits import tabulate
from pipeline.report.summary_views import totals_by, values_table
from pipeline.report.wording import amount, clipped, counted, listed, percent, policies, settings_text
from pipeline.result_columns import DRAWING, LIFETIME_STATUS, SEGMENTS, WAITING
from pipeline.results.contents import Results

MOST_GROUPINGS = 12


def drawing_and_waiting(results: Results) -> Section | None:
    if not _has_holders(results):
        return None
    rows = totals_by(results, LIFETIME_STATUS)
    readings = [
        f"{counted(each['policies'], 'holder is', 'holders are')} {status}, with a reserve of "
        f"{amount(each['reserve'])} on accounts of {amount(each['account_value'])}."
        for status, each in rows.filter([DRAWING, WAITING], axis=0).iterrows()
    ]
    each = results.policies
    if empty := int((each["account_value"][each[LIFETIME_STATUS] == DRAWING] == 0).sum()):
        readings.append(f"The insurer already pays on {counted(empty, 'empty account')}.")
    return Section(
        "Drawing and waiting",
        " ".join(readings),
        [values_table(results, "Values by lifetime status", LIFETIME_STATUS)],
        "Under a lifetime guarantee, a holder who is drawing has locked a rate. "
        "The reserve of one who is waiting rests on an assumption of when instalments will start.",
    )


def _has_holders(results: Results) -> bool:
    """Those of a lifetime guarantee. A book's own column of that name may mean anything."""
    is_ours = LIFETIME_STATUS not in results.manifest["pass_through"]
    return is_ours and bool(totals_by(results, LIFETIME_STATUS).index.isin([DRAWING, WAITING]).any())


def segments(results: Results) -> Section | None:
    given, rows = results.manifest["run"].get("segments"), totals_by(results, SEGMENTS)
    if not given:
        return None
    each = pd.DataFrame(given).map(settings_text).reset_index(names="segment")
    if rows.empty:  # as in results that have no totals by segment
        return Section(
            "Segments", f"The run has {counted(len(given), 'segment')}.", [tabulate("Segments", each)]
        )
    places = [Variant("", applied).places for applied in rows.index]
    reached = [rows["policies"][[place in some for some in places]].sum() for place in each["segment"]]
    changed, book = rows.drop("", errors="ignore"), results.total
    reading = (
        f"Segments change {changed['policies'].sum():,} of {policies(book['policies'])}, which hold "
        f"{amount(changed['reserve'].sum())} of a reserve of {amount(book['reserve'])}."
    )
    if idle := [place for place, count in enumerate(reached) if not count]:
        reading += f" No policy is in segment {listed(idle)}."
    return Section(
        "Segments",
        reading,
        [
            tabulate("What each changes", each.assign(policies=reached), source="manifest.json"),
            values_table(results, "Values by the segments that apply", SEGMENTS),
        ],
        "Segments are numbered from 0, as they stand in the run file. Each that matches a policy applies, in order.",
    )


def own_columns(results: Results) -> Section | None:
    elsewhere = {"book", *GROUPINGS, SEGMENTS, *[LIFETIME_STATUS] * _has_holders(results)}
    groupings = [by for by in results.summary["by"].unique() if by not in elsewhere]
    if not groupings:
        return None
    shown, others = groupings[:MOST_GROUPINGS], groupings[MOST_GROUPINGS:]
    names = [clipped(by).replace("_", " ") for by in shown]
    first = charts.bars(f"Reserve by {names[0]}", "Reserve", totals_by(results, shown[0])[["reserve"]])
    tables = [
        values_table(results, f"By {name}", by, folded=by != shown[0])
        for name, by in zip(names, shown, strict=True)
    ]
    return Section(
        "Other totals",
        " ".join(_heaviest(name, totals_by(results, by)) for name, by in zip(names[:3], shown, strict=False)),
        [first, *tables],
        f"Totals by {listed(others)} are in summary.parquet." if others else "",
    )


def _heaviest(name: str, rows: pd.DataFrame) -> str:
    """Where the reserve is highest for the size of the accounts."""
    ratios = (rows["reserve"] / rows["account_value"])[rows["account_value"] > 0]
    if len(ratios) < 2:
        return f"By {name} there is nothing to compare."
    low, high = (f"{percent(ratios[at])} for “{clipped(at)}”" for at in (ratios.idxmin(), ratios.idxmax()))
    return f"By {name}, the reserve over accounts runs from {low} to {high}."
