"""`include`, `segments`, and the tie from rows read to rows valued."""

import json

import pandas as pd
import pytest

from benchmarks.random_contracts import GOMPERTZ
from pipeline import InputError, attribute, load_run, price, read_results, value_book
from pipeline.inputs import read_book
from pipeline.results.store import write_results

RUN = {
    "valuation_date": "2025-12-31",
    "columns": {"policy_id": "PolNo", "status": "STS", "issue_date": "Issued"},
    "values": {"product": {"A1": "p", "B1": "q"}},
    "products": {
        "p": {"term_years": 20, "fees": {"rider": 0.01}, "accumulation": {"bases": ["premium_base"]}},
        "q": {"term_years": 25, "fees": {"rider": 0.01}, "accumulation": {"bases": ["premium_base"]}},
    },
    "market": {"rates": {"model": "flat", "rate": 0.03}, "equity": {"volatility": 0.2}},
    "mortality": GOMPERTZ,
    "behaviour": {"lapse": {"rates": [0.05]}},
    "measures": ["value"],
    "include": {"status": ["A", "ACTIVE"]},
}
EXTRACT = """\
PolNo,STS,product,issue_age,Issued,account_value,premium_base,count,tax,band
1,A,A1,50,2012-03-15,100,100,2,IRA,01
2, active ,B1,60,2015-12-31,200,210,1,NQ,2
3,A,A1,70,2016-01-01,300,250,1,ira,3.0
3,SURRENDERED,A1,70,01/02/2003,400,,1,IRA,3
,DEAD,gone,old,never,n/a,,1,,x
6,A,A1,50,2020-01-01,-50,100,1,NQ,1
7,,A1,50,2020-01-01,"1,000.50",100,2,NQ,1
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "extract.csv").write_text(EXTRACT)
    return load_run(RUN | {"portfolio": str(tmp_path / "extract.csv")})


def test_rows_that_are_left_out_are_not_checked_and_every_row_ties_out(run, tmp_path):
    write_results(value_book(run), tmp_path / "out")
    results = read_results(tmp_path / "out")
    assert list(results.policies["policy_id"]) == ["1", "2", "3"]
    excluded = results.tables["excluded"]
    assert list(excluded["row"]) == [5, 6, 8]
    assert list(excluded["reason"]) == ['status is "SURRENDERED"', 'status is "DEAD"', "status is blank"]
    assert results.fates.to_numpy().tolist() == [
        ["valued", 3, 700],
        ["excluded", 3, 2401],
        ["rejected", 1, -50],
        ["failed", 0, 0],
        ["read", 7, 3051],
    ]
    assert results.manifest["warnings"] == []


@pytest.mark.parametrize(
    ("where", "ids"),
    [
        ({"tax": "IRA"}, "13"),
        ({"tax": ["nq", "x"], "product": "q"}, "2"),
        ({"product": "A1"}, "13"),
        ({"band": [1, 3]}, "13"),
        ({"band": {"from": 2}}, "23"),
        ({"issue_age": {"from": 50, "to": 60}}, "12"),
        ({"issue_year": {"to": 2015}}, "12"),
        ({"issue_year": 2016}, "3"),
        ({"attained_age": {"from": 70, "to": 79}}, "23"),
        ({"Issued": {"from": "2015-12-31"}}, "23"),
        ({"issue_date": "2012-03-15"}, "1"),
        ({"duration_months": {"to": 119}}, "3"),
    ],
)
def test_where_takes_values_lists_and_ranges_by_either_name(run, where, ids):
    book = read_book(
        run.changed({"segments": [{"where": where, "set": {"mortality.multiplier": 2}}]})
    ).policies
    assert "".join(book["policy_id"][book["segments_applied"] == "0"]) == ids


SEGMENTS = [
    {"where": {"tax": "IRA"}, "set": {"behaviour.lapse.rates": [0.01], "products.p.fees.rider": 0.02}},
    {
        "where": {"issue_age": {"from": 60}},
        "set": {"behaviour.lapse.rates": [0.2], "mortality.multiplier": 2},
    },
]


def test_a_segment_changes_its_rows_as_set_would_for_all_and_in_order(run):
    run = run.changed({"stresses.up.lapse": 0.5, "cashflows": True, "tail.paths": 32})
    found = value_book(run, overrides={"segments": SEGMENTS})
    first, second = (each["set"] for each in SEGMENTS)
    alone = [
        value_book(run, overrides=changes | {"include.PolNo": n})
        for n, changes in enumerate((first, second, first | second), 1)
    ]
    assert list(found.policies["segments_applied"]) == ["0", "1", "0, 1"]
    assert list(found.policies["reserve"]) == [each.total["reserve"] for each in alone]
    for table, column in (("stresses", "change"), ("cashflows", "paid")):
        parts = sum(each.tables[table][column].sum() for each in alone)
        assert found.tables[table][column].sum() == pytest.approx(parts)


def test_rows_are_checked_on_their_own_segments_terms(run):
    changes = {"products.p.accumulation.bases": ["death_base"], "products.q.term_years": 9}
    book = read_book(run.changed({"segments": [{"where": {"issue_age": {"from": 60}}, "set": changes}]}))
    assert list(book.policies["policy_id"]) == ["1"]
    assert list(book.rejected["column"]) == ["duration_months", "death_base", "account_value"]


def test_attribution_tells_a_changed_segment_from_a_policy_that_changes_segment(run, tmp_path):
    def moved(earlier, later):
        steps = attribute(earlier, later)
        assert steps["change"].sum() == pytest.approx(later.total["reserve"] - earlier.total["reserve"])
        return dict(steps.query("change != 0")[["step", "policies"]].to_numpy())

    run = run.changed({"segments": SEGMENTS})
    write_results(earlier := value_book(run), tmp_path / "out")
    dearer = {"segments.1.set": {"mortality.multiplier": 3}, "market.rates.rate": 0.02}
    assert moved(read_results(tmp_path / "out"), value_book(run, overrides=dearer)) == {
        "rates": 3,
        "assumptions": 2,
    }
    assert moved(earlier, value_book(run, overrides={"segments": None})) == {"assumptions": 3}
    (tmp_path / "extract.csv").write_text(EXTRACT.replace("NQ,2", "IRA,2").replace("ira", "NQ"))
    assert moved(earlier, value_book(run)) == {"other policy changes": 1}


def test_a_segments_file_is_found_beside_the_run_file_and_is_not_needed_afterwards(tmp_path, run):
    pd.DataFrame({"age": range(40, 121), "qx": 0.1}).to_csv(tmp_path / "own.csv", index=False)
    own = {"mortality": {"model": "table", "male": "own.csv", "female": "own.csv"}}
    row = {"policy_id": "P", "product": "p", "issue_age": 60, "sex": "M", "account_value": 100, "tax": "IRA"}
    data = RUN | {
        "portfolio": [row],
        "columns": None,
        "include": None,
        "segments": [{"where": {"tax": "IRA"}, "set": own}],
    }
    (tmp_path / "run.yaml").write_text(json.dumps(data))
    earlier, later = (
        value_book(tmp_path / "run.yaml", overrides={"market.rates.rate": rate, "engine.seed": seed})
        for seed, rate in enumerate((0.03, 0.02))  # a second change makes the first a step that revalues
    )
    assert "own.csv" in later.manifest["input_hashes"]
    (tmp_path / "own.csv").unlink()
    change = attribute(earlier, later).set_index("step")["change"]
    assert change["rates"] == later.total["reserve"] - earlier.total["reserve"]


def test_price_keeps_the_index_of_the_rows_that_it_values(run, tmp_path):
    frame = pd.read_csv(tmp_path / "extract.csv", dtype=str).drop(5).rename(index=lambda place: f"r{place}")
    assert list(price(run, frame[::-1]).index) == ["r2", "r1", "r0"]


def test_a_book_that_is_all_left_out_still_ties_out(run):
    results = value_book(run, overrides={"include.status": "Z", "segments": SEGMENTS})
    assert list(results.fates["rows"]) == [0, 7, 0, 0, 7]
    assert "include leaves out every row" in results.manifest["warnings"][0]


def test_a_cell_that_a_range_cannot_compare_rejects_its_row(run):
    book = read_book(run.changed({"include": {"band": {"to": 1}}, "columns.status": None}))
    assert list(book.excluded["row"]) == [3, 4, 5]
    assert book.rejected["reason"][0] == 'band is "x"; expected a number, for include'


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"include.stauts": "A"}, 'no column "stauts", which include names'),
        ({"include.band": {"from": 3, "to": 1}}, "include.band: expected from, to or both"),
        ({"include.band": {"form": 3}}, "include.band.form is not a known key; did you mean from"),
        ({"segments.0.where.issue_date": {"from": 2015}}, "expected dates such as 2015-12-31, or issue_year"),
        ({"segments.0.set": {"market.rates.rate": 0}}, "market.rates.rate is the same for the whole book"),
        ({"segments.0.set": {"products.p.engine.paths": 64}}, "the same for the whole book"),
        ({"segments.0.set": {"products.r.term_years": 5}}, "products.r.term_years is not of a product"),
        ({"segments.0.set": {"behaviour.lapse.rate": 0}}, r"did you mean rates\? \(under segments 0\)"),
        ({"segments.0.were": {}}, "segments.0.were is not a known key; did you mean where"),
        ({"stresses.s.set": {"segments.0.where.tax": "NQ"}}, "changes the book"),
    ],
)
def test_a_mistake_is_named(run, changes, message):
    with pytest.raises(InputError, match=message):
        value_book(run, overrides={"segments": SEGMENTS} | changes)


def frame(**columns):
    given = {
        "PolNo": list("abc"),
        "product": "p",
        "issue_age": 60,
        "account_value": 10.0,
        "premium_base": 10.0,
    }
    return pd.DataFrame(given | {"Issued": "2025-01-01", "STS": "A"} | columns)


@pytest.mark.parametrize(
    ("column", "cells", "value"),
    [
        ("sex", ["male", "M", "F"], "m"),
        ("Sex", ["male", "M", "F"], "male"),
        ("product", ["p", "A1", "B1"], "A1"),
        ("share", ["5%", "0.050", "0.5"], 0.05),
        ("size", ["1,000.00", "1000", "1.5"], 1000),
        ("sold", ["01/31/2020", "2020-01-31", "02/15/2020"], "2020-01-31"),
        ("sold", pd.to_datetime(["2020-01-31", "2020-01-31", "2020-02-15"]), "2020-01-31"),
        ("band", pd.cut([1, 2, 9], [0, 5, 10]), "(0, 5]"),
    ],
)
def test_a_value_meets_every_spelling_of_it(run, column, cells, value):
    book = read_book(run.changed({f"include.{column}": value}), frame(**{column: cells}))
    assert (list(book.policies["policy_id"]), book.warnings) == (["a", "b"], ())


def test_rows_that_are_left_out_add_up_by_their_own_products_column(run):
    run = run.changed({"products.q.columns.account_value": "other"})
    book = frame(product=["p", "q", "q"], other=[0, 7, 9], STS=["X", "X", "A"])
    assert list(read_book(run, book).fates["account_value"]) == [9, 17, 0, 26]


def test_a_range_rejects_only_rows_that_might_be_in_its_segment(run):
    segments = [{"where": {"product": "p", "x": {"from": 1}}, "set": {"mortality.multiplier": 2}}]
    book = read_book(run.changed({"segments": segments}), frame(product=["p", "p", "q"], x=["1", "?", "?"]))
    assert list(book.rejected["policy_id"]) == ["b"]


def test_a_books_own_column_is_not_taken_for_the_segments_applied(run):
    assert list(price(run, frame(segments_applied="x"))["input_segments_applied"]) == ["x"] * 3


def test_the_last_policy_to_leave_a_segment_has_changed_itself_too(run):
    run = run.changed({"segments": [{"where": {"tax": "IRA"}, "set": {"mortality.multiplier": 3}}]})
    steps = attribute(*(value_book(run, frame(tax=tax)) for tax in ("IRA", "NQ")))
    assert list(steps.query("change != 0")["step"]) == ["other policy changes"]
