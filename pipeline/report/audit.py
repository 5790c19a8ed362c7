"""The sections for whoever checks the run: what became of each row, what was tested, and what went in."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from pipeline.report.content import Section
from pipeline.report.exhibits import Exhibit, tabulate
from pipeline.report.wording import clipped, counted, policies
from pipeline.results.contents import Results

LEFT_OUT, MARTINGALE, RECORD = "Left out", "Martingale test", "Run record"
MOST_SETTINGS = 200
LONGEST_LIST = 40
_BASIS = ("market", "mortality", "behaviour", "engine")


def rows_read(results: Results) -> Section:
    fates = results.fates.assign(fate=lambda table: table["fate"].str.capitalize())
    read, valued = fates["rows"].iloc[[-1, 0]]
    return Section(
        "Rows read",
        f"The run read {counted(read, 'row')} and valued {'all of them' if valued == read else f'{valued:,}'}.",
        [tabulate("What became of them", fates[:-1], headings={"fate": "Rows that were"}, total=fates[-1:])],
        "Set these against the source system. An account that could not be read counts as nothing.",
    )


def left_out(results: Results) -> Section | None:
    rejected, failed, excluded = (
        results.rejected,
        results.tables.get("failed"),
        results.tables.get("excluded"),
    )
    readings, tables = [], []
    if excluded is not None and len(excluded):
        reasons = excluded.groupby("reason")["account_value"].agg(rows="size", account_value="sum")
        readings.append(f"{counted(len(excluded), 'row')} did not meet include, which is no fault.")
        by_size = reasons.sort_values("rows", ascending=False, kind="stable").reset_index()
        tables.append(tabulate("Exclusions by reason", by_size, source="excluded.parquet"))
    if failed is not None:
        readings.append(f"{policies(len(failed))} failed in pricing.")
        tables.append(tabulate("Failed policies", failed, source="failed.parquet"))
    if len(rejected):
        columns = rejected["column"].replace("", "(the whole row)").value_counts()
        readings.append(f"{counted(len(rejected), 'row')} could not be valued.")
        if columns.iloc[0] > 1:
            readings.append(f"The most common fault is in {columns.index[0]}, with {columns.iloc[0]:,}.")
            tables.append(tabulate("Rejections by column", columns.reset_index(name="rows")))
        tables.append(
            tabulate(
                "Rejected rows",
                rejected,
                ["row", "policy_id", "reason", "account_value"],
                source="rejected.parquet",
            )
        )
    return Section(LEFT_OUT, " ".join(readings), tables, "No total includes them.") if tables else None


def martingale(results: Results) -> Section | None:
    return martingale_section(results.tables["martingale"]) if "martingale" in results.tables else None


def martingale_section(table: pd.DataFrame, real_world: bool = False) -> Section:
    table = table.sort_values("passed", kind="stable")
    misses = (~table["passed"]).sum()
    kind, premia = ("real-world", ", with their risk premia,") if real_world else ("pricing", "")
    return Section(
        MARTINGALE,
        f"The {kind} scenarios miss today's price{premia} in {misses:,} of {counted(len(table), 'check')}."
        if misses
        else f"The {kind} scenarios give back today's prices{premia} in all {len(table):,} checks.",
        [
            tabulate(
                "Discounted means against today's prices",
                table.assign(passed=table["passed"].map({True: "yes", False: "NO"})),
                source="martingale.parquet",
                folded=not misses,
            )
        ],
        "Discounted and averaged over the scenarios, a bond or an index should be worth what it is today"
        + (", and what its risk premium adds." if real_world else "."),
    )


def assumptions(results: Results) -> Section:
    run = results.manifest["run"]
    terms = {
        f"{clipped(name)}: {key}": each for name, own in run["products"].items() for key, each in own.items()
    }
    stresses = {name: _in_use(shocks) for name, shocks in run["stresses"].items()}
    others = {
        key: each for key, each in run.items() if key not in (*_BASIS, "products", "stresses", "segments")
    }
    tables = [
        _settings("Market, mortality, behaviour and engine", _opened({key: run[key] for key in _BASIS})),
        _settings("Product terms", terms, folded=True),
        _settings("Segments", {str(n): each for n, each in enumerate(run.get("segments", ()))}, folded=True),
        _settings("Stress definitions", stresses, folded=True),
        _settings("Other settings", others, folded=True),
    ]
    rates, mortality = run["market"]["rates"]["model"], run["mortality"]["model"]
    return Section(
        "Assumptions",
        f"The run has {counted(len(run['products']), 'product')}, the rates model “{rates}” "
        f"and the mortality model “{mortality}”.",
        tables,
        "As in the run file, with defaults filled in; rates are decimals a year. In full in manifest.json.",
    )


def record(results: Results) -> Section:
    manifest = results.manifest
    facts = {key: manifest.get(key) for key in ("name", "created", "status", "seed", "accuracy", "counts")}
    facts |= {"timings, seconds": manifest["timings"], "versions": manifest["versions"]}
    warnings = pd.DataFrame({"warning": manifest["warnings"]})
    return Section(
        RECORD,
        f"Made by gmxb {manifest['versions']['gmxb']} with seed {manifest['seed']}.",
        [
            tabulate("Warnings", warnings, source="manifest.json") if len(warnings) else None,
            _settings("Input hashes", manifest["input_hashes"], ("input", "SHA-256")),
            _settings("The run", facts, ("item", "value"), folded=True),
        ],
    )


def _settings(
    title: str,
    settings: Mapping[str, Any],
    headings: tuple[str, str] = ("key", "value"),
    folded: bool = False,
) -> Exhibit | None:
    rows = [(key, text) for key, each in settings.items() if (text := _written(each))]
    frame = pd.DataFrame(rows, columns=headings)
    return tabulate(title, frame, source="manifest.json", most=MOST_SETTINGS, folded=folded) if rows else None


def _opened(sections: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    return {f"{name}.{key}": each for name, section in sections.items() for key, each in section.items()}


def _in_use(shocks: Mapping[str, Any]) -> dict[str, Any]:
    return {key: each for key, each in shocks.items() if each}


def _written(value: Any, nested: bool = False) -> str:
    """In the manner of YAML, without what is unset, and with long tables only counted."""
    if not isinstance(value, Mapping | list):
        return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
    if len(value) > LONGEST_LIST:
        return f"({len(value):,} entries)"
    text = ", ".join(_entries(value))
    return (f"[{text}]" if isinstance(value, list) else f"{{{text}}}") if nested and text else text


def _entries(value: Mapping[str, Any] | list[Any]) -> Iterator[str]:
    if isinstance(value, list):
        return (_written(each, nested=True) for each in value)
    return (f"{key}: {text}" for key, each in value.items() if (text := _written(each, nested=True)))
