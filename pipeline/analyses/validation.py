"""Repricing the reference figures that ship with gmxb."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd
import yaml

from gmxb_data import FOLDER
from pipeline.analyses.solving import solve
from pipeline.api import price_book
from pipeline.inputs import Overrides, load_run, read_book
from pricers.engines.pde import engine as pde
from pricers.terms.basis import Basis

CASES = FOLDER / "cases"
STANDARD_ERRORS = 4
# The analytic tolerance, and the references' rounding: of the account (if it is empty, the base), or of a ratio.
EXACT = 1e-6
_PDE_RATIOS = {"fair_fee": 1e-4, "exercise_probability": pde.PROBABILITY_TOLERANCE}


class Verdict(NamedTuple):
    topic: str
    source: str
    case: str
    changes: dict[str, Any]
    engine: str
    measure: str
    reference: float | None
    ours: float | None
    tolerance: float
    verdict: str


def references() -> list[dict[str, Any]]:
    return yaml.safe_load((CASES / "expected.yaml").read_text(encoding="utf-8"))


def check(row: dict[str, Any], engine: str, overrides: Overrides = ()) -> Iterator[Verdict]:
    """One verdict for each figure of a row of the references."""
    measures = ["reserve", *(["fair_fee"] if "fair_fee" in row["expect"] else [])]
    run = load_run(CASES / f"{row['case']}.yaml", row["set"] | {"engine.name": engine, "measures": measures})
    run = run.changed(overrides)
    if search := row.get("solve"):
        found = pd.Series({"solution": solve(run, search["for"], search["target"]).solution})
    else:
        found = price_book(run, read_book(run)).iloc[0]
    for measure, reference in row["expect"].items():
        ours = None if pd.isna(found[measure]) else float(found[measure])
        tolerance = row.get("tolerance") or _tolerance(row, run.bases[found["product"]], found, measure)
        holds = ours is reference if ours is None or reference is None else abs(ours - reference) <= tolerance
        source = row.get("source", "separate implementation")
        verdict = "pass" if holds else "MISS"
        yield Verdict(
            row["topic"],
            source,
            row["case"],
            row["set"],
            engine,
            measure,
            reference,
            ours,
            tolerance,
            verdict,
        )


def _tolerance(row: dict[str, Any], basis: Basis, policy: pd.Series, measure: str) -> float:
    """The one that docs/methods.md states for the engine, and a simulated reference's own error."""
    theirs = row.get("error", {}).get(measure, 0.0)
    if policy["engine"] == "pde":
        size = float(max(policy["account_value"], policy["benefit_base"]))
        return _PDE_RATIOS.get(measure, pde.tolerance(basis) * size) + STANDARD_ERRORS * theirs
    floor = EXACT * (
        1.0 if measure in _PDE_RATIOS else float(policy["account_value"] or policy["benefit_base"])
    )
    ours = 0.0 if pd.isna(policy[measure]) else policy[f"{measure}_error"]
    return max(STANDARD_ERRORS * math.hypot(ours, theirs), floor)
