"""Life tables in each of their formats."""

import pytest

from pipeline.errors import InputError
from pipeline.inputs import load_run

SELECT = """\
Table Name:,Small
Content Type:,Insured Lives Mortality

Table # ,1
Row\\Column,1,2
60,0.001,0.002
61,0.003,

Table # ,2
"Row, Column (if applicable)->MaxScaleValue:",63
Row\\Column,1,
62,0.01,
63,1,
"""


@pytest.fixture
def table_of(plain):
    return lambda source: (
        load_run(plain, {"mortality": {"model": "table", "male": source, "female": 2582}}).mortality.male
    )


def test_an_soa_table_is_the_same_by_id_xtbml_and_csv(table_of, real_files):
    table = table_of(2581)
    assert (table.rates[65], table.last_age, table.rates[-1]) == (0.009007, 120, 0.4)
    assert table_of(real_files / "mortality" / "t2581.xml") == table
    assert table_of(real_files / "mortality" / "t2581.csv") == table


def test_real_select_tables_and_scales(plain, real_files):
    scale, select = (real_files / "mortality" / name for name in ("t2583.xml", "t1152.xml"))
    improvement = {"male": scale, "female": 3136, "base_year": 2012}
    mortality = {"model": "table", "male": select, "female": select, "improvement": improvement}
    run = load_run(plain, {"mortality": mortality, "valuation_date": "2025-12-31"})
    table, scales = run.mortality.female, run.mortality.improvement
    assert (table.first_age, len(table.select), table.select[100][-1]) == (25, 101, None)
    assert (scales.male.rates[65], len(scales.male.rates), scales.male.first_year) == ((0.015,), 106, None)
    assert scales.female.first_year == 1951
    assert "is used for male lives" in run.warnings[0]


def test_a_select_table_in_the_soas_csv(table_of, saved):
    table = table_of(saved(SELECT))
    assert (table.first_age, table.rates, table.select) == (
        62,
        (0.01, 1),
        {60: (0.001, 0.002), 61: (0.003, None)},
    )
    assert not table_of({"source": saved(SELECT), "ultimate_only": True}).select


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Age,Female,Male\n61,0.1,0.5\n60,0.1,0.25\n", {}),
        ("age;sex;qx\n60;M;0,25\n60;F;0,1\n61;m;0,5\n", {}),
        ("age,smoker\n60,250\n61,500\n", {"column": "smoker", "per": 1000}),
    ],
)
def test_plain_life_tables(table_of, saved, text, keys):
    table = table_of({"source": saved(text), **keys})
    assert (table.first_age, table.rates) == (60, (0.25, 0.5))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (2583, "an improvement scale; expected death rates"),
        (99999999, "there is no SOA table"),
        ("age,qx\n60,0.1\n62,0.2\n", "no rate for age 61"),
        ("age,qx\n60,0.1\n60,0.2\n", "row 3: age .* each age once"),
        ("age,qx\n60,9.007\n", "set per: 1000"),
        (SELECT.removesuffix("63,1,\n"), "cut short"),
        ("<XTbML><Table>", "not whole XTbML"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><XTbML/>', "XML entities"),
    ],
)
def test_a_bad_life_table_is_refused(table_of, saved, source, message):
    with pytest.raises(InputError, match=f"mortality.male: .*{message}"):
        table_of(source if isinstance(source, int) else saved(source))


def test_a_written_table_has_ages_that_people_reach(table_of):
    with pytest.raises(InputError, match=r"mortality\.male: expected ages from 0 to 150"):
        table_of({"first_age": 10**30, "rates": [0.1]})
