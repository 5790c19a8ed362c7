"""The first screen: the reserve, how sure it is, what moved it, how exposed it is, and whether anything is wrong."""

from collections.abc import Iterator

from pipeline.planning.scenario_checks import FAIL_THE_TEST
from pipeline.report import audit, hedge, movement, quotes_and_fit, risk, values
from pipeline.report.content import Finding, Headline
from pipeline.report.summary_views import was_measured
from pipeline.report.wording import amount, clipped, counted, format_for, listed, percent, policies, signed
from pipeline.results.contents import Results
from pipeline.results.hedge_tables import MISFITS

MOST_WARNINGS = 3


def headlines(results: Results) -> list[Headline]:
    book = results.total
    if not book["policies"]:
        return [Headline("Reserve", None, "Not valued", "No policy could be valued.")]
    error = _error(book["reserve"], book["reserve_error"])
    return [_reserve(results), error, _change(results), _exposure(results)]


def _reserve(results: Results) -> Headline:
    reserve, account, count, rows = results.total[["reserve", "account_value", "count", "policies"]]
    detail = "A liability" if reserve > 0 else "An asset" if reserve < 0 else "Neither asset nor liability"
    detail += f": {percent(abs(reserve) / account)} of accounts" * bool(reserve) if account else ""
    size = policies(count) if count == rows else f"{counted(rows, 'row')} for {policies(count)}"
    detail += f", on {size}."
    if was_measured(results, "market_risk_benefit") and results.total["own_credit_effect"]:
        detail += f" With own credit, {amount(results.total['market_risk_benefit'], 4)}."
    if len(results.rejected) or "failed" in results.tables:
        detail += " Part of the book is left out."
    text = amount(reserve, 4) if abs(reserve) >= 1e6 else format_for([reserve]).text(reserve)
    return Headline("Reserve", reserve, text, detail, values.BY_PRODUCT)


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
    return Headline("Since the last run", change, signed(change), detail, movement.WHAT_MOVED)


def _exposure(results: Results) -> Headline:
    """The most telling of what was measured, and the rest of it in brief."""
    found, at_risk = [], results.total["net_amount_at_risk"]
    if was_measured(results, "delta"):
        effects = risk.small_moves(results.total).drop(risk.MORE_VOLATILE, errors="ignore")
        found += [Headline(str(move), each, signed(each), "", risk.GREEKS) for move, each in effects.items()]
    if "stresses" in results.tables and (worst := risk.worst_first(results).iloc[0])["change"] > 0:
        label = f"Worst stress, {clipped(worst['stress'], 24)}"
        found.append(Headline(label, worst["change"], signed(worst["change"]), "", risk.STRESSES))
    found.append(Headline("Net amount at risk", at_risk, amount(at_risk), ""))
    first, *others = found
    detail = " ".join(f"{each.label}: {each.text}." for each in others)
    detail = detail or "How far guarantees are above accounts today. Greeks were not run."
    return first._replace(label=f"Exposure: {first.label[0].lower()}{first.label[1:]}", detail=detail)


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
    yield Finding(not (failed or rejected), audit.tied_out(results), audit.ROWS_READ)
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
    yield from quotes_and_fit.findings(results)
    yield from hedge.findings(results)
    yield from _warnings(
        [each for each in manifest["warnings"] if FAIL_THE_TEST not in each and MISFITS not in each]
    )


def _approximations(by_product: dict[str, list[str]]) -> Iterator[Finding]:
    for name in sorted({name for names in by_product.values() for name in names}):
        products = [product for product, names in by_product.items() if name in names]
        yield Finding(False, f"The approximation “{name}” was asked for. It applies to {listed(products)}.")


def _warnings(warnings: list[str]) -> Iterator[Finding]:
    shown = [f"Warning: {clipped(each, 240)}" for each in warnings[:MOST_WARNINGS]]
    if len(warnings) > len(shown):
        shown[-1] += f" (and {len(warnings) - len(shown):,} more)"
    return (Finding(False, text, audit.RECORD) for text in shown)
