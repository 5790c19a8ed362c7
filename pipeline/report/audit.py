"""The sections for whoever checks the run: what became of each row, what was tested, and what went in."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pipeline.report.content import Section
from pipeline.report.exhibits import Exhibit, tabulate
from pipeline.report.summary_views import totals_by, values_table
from pipeline.report.wording import clipped, counted, format_for, listed, policies, settings_text
from pipeline.results.contents import Results

ROWS_READ, LEFT_OUT, MARTINGALE, RECORD = "Rows read", "Left out", "Martingale test", "Run record"
MOST_SETTINGS = 200
_BASIS = ("market", "mortality", "behaviour", "engine")
_RATES = {"flat": "flat", "curve": "today's curve", "vasicek": "Vasicek's", "hull_white": "Hull-White's"}
_LIVES = {
    "none": "Nobody dies",
    "gompertz": "Lives follow Gompertz's law",
    "table": "Lives follow tables",
    "mean_reverting": "Mortality is random",
}


def tied_out(results: Results) -> str:
    """All that was read as the sum of what became of it, in rows and in money."""
    *parts, read = results.fates.itertuples()
    money = format_for(results.fates["account_value"]).text
    known = pd.notna(read.account_value)  # format 1 did not add up what it left out
    whole = f"Of {counted(read.rows, 'row')} read" + f", with accounts of {money(read.account_value)}" * known
    if parts[0].rows == read.rows:
        return f"{whole}, every row was valued."
    fates = [
        f"{each.rows:,} {each.fate}" + f" ({money(each.account_value)})" * known
        for each in parts
        if each.rows
    ]
    return f"{whole}: {listed(fates, len(fates))}."


def rows_read(results: Results) -> Section:
    fates = results.fates.assign(fate=lambda table: table["fate"].str.capitalize())
    return Section(
        ROWS_READ,
        tied_out(results),
        [tabulate("What became of them", fates[:-1], headings={"fate": "Rows that were"}, total=fates[-1:])],
        "Set these against the source system. An account that could not be read counts as nothing.",
    )


def left_out(results: Results) -> Section | None:
    rejected, (failed, excluded) = results.rejected, map(results.tables.get, ("failed", "excluded"))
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
        names = ["row", "policy_id", "reason", "account_value"]
        tables.append(tabulate("Rejected rows", rejected, names, source="rejected.parquet"))
    return Section(LEFT_OUT, " ".join(readings), tables, "No total includes them.") if tables else None


def martingale(results: Results) -> Section | None:
    """A test that is passed needs only its tick on the first screen."""
    table = results.tables.get("martingale")
    return None if table is None or table["passed"].all() else martingale_section(table)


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
        _settings("Stress definitions", stresses, folded=True),
        _settings("Other settings", others, folded=True),
    ]
    market = run["market"]
    indices = [each for each in (market["equity"], *market["indices"].values()) if each]
    equity = "Heston's" if any(each.get("variance") for each in indices) else "lognormal"
    model = f"Rates are {_RATES[market['rates']['model']]} and equity is {equity}."
    return Section(
        "Assumptions",
        f"{'Rates and returns come from a scenario file.' if market['scenarios'] else model} "
        f"{_LIVES[run['mortality']['model']]}. There are terms for {counted(len(run['products']), 'product')}.",
        tables,
        "As in the run file, with defaults filled in; rates are decimals a year. In full in manifest.json.",
    )


def record(results: Results) -> Section:
    manifest = results.manifest
    facts = {key: manifest.get(key) for key in ("name", "created", "status", "seed", "accuracy", "counts")}
    facts |= {"timings, seconds": manifest["timings"], "versions": manifest["versions"]}
    warnings = pd.DataFrame({"warning": manifest["warnings"]})
    engines = totals_by(results, "engine")["policies"]
    reading = f"Made by gmxb {manifest['versions']['gmxb']} with seed {manifest['seed']}"
    reading += f", and with {counted(len(warnings), 'warning')}." if len(warnings) else ", without a warning."
    if len(engines):
        reading += f" Policies by engine: {listed([f'{count:,} {name}' for name, count in engines.items()])}."
    return Section(
        RECORD,
        reading,
        [
            tabulate("Warnings", warnings, source="manifest.json") if len(warnings) else None,
            values_table(results, "Values by engine", "engine", folded=True) if len(engines) > 1 else None,
            _settings("Input hashes", manifest["input_hashes"], ("input", "SHA-256"), folded=True),
            _settings("The run", facts, ("item", "value"), folded=True),
        ],
        "An error is one standard error (Monte Carlo) or a cautious estimate of grid error (PDE), "
        "combined in quadrature; the analytic engine has none.",
    )


def _settings(
    title: str,
    settings: Mapping[str, Any],
    headings: tuple[str, str] = ("key", "value"),
    folded: bool = False,
) -> Exhibit | None:
    rows = [(key, text) for key, each in settings.items() if (text := settings_text(each))]
    frame = pd.DataFrame(rows, columns=headings)
    return tabulate(title, frame, source="manifest.json", most=MOST_SETTINGS, folded=folded) if rows else None


def _opened(sections: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    return {f"{name}.{key}": each for name, section in sections.items() for key, each in section.items()}


def _in_use(shocks: Mapping[str, Any]) -> dict[str, Any]:
    return {key: each for key, each in shocks.items() if each}
