"""Every figure of data/cases/expected.yaml, for every engine that it lists."""

import pytest

from pipeline.analyses.validation import check, references


def marks(row):
    return [pytest.mark.long] * ({"optimal", "quarterly"} <= set(map(str, row.get("set", {}).values())))


ROWS = [
    pytest.param(row, engine, marks=marks(row), id=f"{number}-{row['topic']}-{row['case']}-{engine}")
    for number, row in enumerate(references(), 1)
    for engine in row["engines"]
]


@pytest.mark.parametrize(("row", "engine"), ROWS)
def test_the_reference_figure_holds(row, engine):
    verdicts = list(check(row, engine))
    assert [each.measure for each in verdicts] == list(row["expect"])
    assert [each for each in verdicts if each.verdict != "pass"] == []


@pytest.mark.parametrize(("row", "engine"), [each for each in ROWS if each.values[1] == "montecarlo"])
def test_the_reference_figure_holds_in_single_precision(row, engine):
    assert {each.verdict for each in check(row, engine, {"engine.precision": "single"})} == {"pass"}


def test_a_wrong_figure_is_a_miss():
    row = references()[0]
    wrong = row | {"expect": {"fee_value": row["expect"]["fee_value"] + 0.002, "fair_fee": None}}
    assert [each.verdict for each in check(wrong, "analytic")] == ["MISS", "MISS"]
