"""The first screen: the reserve, how sure it is, what moved it, and whether anything is wrong."""

from collections.abc import Iterator

from pipeline.planning.scenario_checks import FAIL_THE_TEST
from pipeline.report import audit, hedge, movement
from pipeline.report.content import Finding, Headline
from pipeline.report.wording import amount, clipped, counted, format_for, listed, percent, policies
from pipeline.results.contents import Results
from pipeline.results.hedge_tables import MISFITS


def headlines(results: Results) -> list[Headline]:
    book = results.total
    count = int(book["policies"])
    if not count:
        return [
            Headline("Reserve", None, "Not valued", "No policy could be valued."),
            Headline("Policies valued", 0, "0", ""),
        ]
    size = f"Accounts of {amount(book['account_value'])}."
    size += f" They stand for {policies(book['count'])}." * bool(book["count"] != count)
    return [
        _reserve(results),
        _error(book["reserve"], book["reserve_error"]),
        _change(results),
        Headline("Policies valued", count, f"{count:,}", size),
    ]


def _reserve(results: Results) -> Headline:
    reserve, account = results.total[["reserve", "account_value"]]
    detail = "A liability" if reserve > 0 else "An asset" if reserve < 0 else "Neither asset nor liability"
    detail += f": {percent(abs(reserve) / account)} of accounts." if reserve and account else "."
    if len(results.rejected) or "failed" in results.tables:
        detail += " Part of the book is left out."
    text = amount(reserve, 4) if abs(reserve) >= 1e6 else format_for([reserve]).text(reserve)
    return Headline("Reserve", reserve, text, detail)


def _error(reserve: float, error: float) -> Headline:
    if not error:
        return Headline(
            "Numerical error", 0.0, "None", "No sampling or grid error. The assumptions may still be wrong."
        )
    share = f"{percent(error / abs(reserve))} of the reserve, from" if reserve else "From"
    return Headline(
        "Numerical error", error, f"± {amount(error, 2)}", f"{share} sampling and grids, not assumptions."
    )


def _change(results: Results) -> Headline:
    if "attribution" not in results.tables:
        return Headline("Since the last run", None, "Not compared", "No earlier run was given.")
    steps, previous = results.tables["attribution"], results.manifest.get("previous") or {}
    change = steps["change"].sum()
    detail = f"From {amount(movement.opening_reserve(steps), 4)}"
    detail += f" at {date}." if (date := previous.get("valuation_date")) else "."
    if steps["change"].any():
        detail += f" Largest step: {movement.largest_step(steps)['step']}."
    return Headline("Since the last run", change, "+" * bool(change > 0) + amount(change), detail)


def findings(results: Results) -> Iterator[Finding]:
    manifest, tables = results.manifest, results.tables
    rows, rejected, failed = manifest["counts"]["rows"], len(results.rejected), len(tables.get("failed", ()))
    if failed:
        text = f"The run is incomplete: {policies(failed)} failed in pricing. No total includes them."
        yield Finding(False, text, audit.LEFT_OUT)
    elif reason := manifest.get("incomplete"):
        yield Finding(False, f"The run is incomplete: {reason}.", audit.LEFT_OUT * bool(rejected))
    if rejected:
        text = f"{rejected:,} of {counted(rows, 'row')} rejected as bad input, and left out of every total."
        yield Finding(False, text, audit.LEFT_OUT)
    if not results.total["policies"]:
        yield from _warnings(manifest["warnings"])
        return
    if excluded := manifest["counts"]["excluded"]:
        others = " Every other row was valued." * (not failed and not rejected)
        yield Finding(
            True, f"{excluded:,} of {counted(rows, 'row')} left out by include.{others}", audit.LEFT_OUT
        )
    elif not failed and not rejected:
        yield Finding(True, "Every row was valued.")

    yield from _approximations(manifest["approximations"])
    if "martingale" in tables:
        passed = bool(tables["martingale"]["passed"].all())
        verdict = "pass the martingale test." if passed else f"{FAIL_THE_TEST}: values on them may be biased."
        yield Finding(passed, f"The pricing scenarios {verdict}", "" if passed else audit.MARTINGALE)
    by_product = {
        f" on {clipped(name)}": each for name, each in manifest.get("accuracy_by_product", {}).items()
    }
    for whose, each in {"": manifest["accuracy"], **by_product}.items():
        if each and each["reached"] <= each["asked"]:  # a miss is among the warnings
            yield Finding(True, f"The error{whose} is within the {percent(each['asked'])} asked for.")
    yield from hedge.findings(results)
    yield from _warnings(
        [each for each in manifest["warnings"] if FAIL_THE_TEST not in each and MISFITS not in each]
    )


def _approximations(by_product: dict[str, list[str]]) -> Iterator[Finding]:
    if not by_product:
        yield Finding(True, "No approximation was asked for.")
    for name in sorted({name for names in by_product.values() for name in names}):
        products = [product for product, names in by_product.items() if name in names]
        yield Finding(False, f"The approximation “{name}” was asked for. It applies to {listed(products)}.")


def _warnings(warnings: list[str]) -> Iterator[Finding]:
    if warnings:
        others = f" (and {len(warnings) - 1:,} more)" * (len(warnings) > 1)
        yield Finding(False, f"Warning: {clipped(warnings[0], 240)}{others}", audit.RECORD)
