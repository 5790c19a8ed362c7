"""The SOA's tables, and files in its layouts: each is read as what it is, or refused with the reason."""

import csv
import re
from collections import Counter
from pathlib import Path

import pytest

from pipeline.errors import InputError
from pipeline.inputs.assumptions.life_tables import read_life_table, read_scale, soa_table
from pipeline.inputs.keys.sources import TableSource
from pipeline.inputs.reading.files import Source
from tests.assumption_files import DEATHS, FALLS, export, plain_text, xtbml

# What each table is, from the code of its content type and from reading the exceptions, none of which the reader has.
OF_DEATHS, OF_SCALES = {1, 2, 3, 4, 57, 78, 83, 84, 85}, 22
REFUSED = {
    "does not hold death rates": {950, 2835, 2855, 3139, 3140},  # remarriage, and factors
    "it is abridged": {1473, 1489, *range(2921, 2927)},  # and all that are named so
    "is by month and age": {1554, 2034, 2035},
    "select rates alone": {2153},
    "numbers living, which rise": {2718, 2829},
    "expected calendar years": {2953},
    "exponential formula": {2963, 2964},
}
BY_ATTAINED_AGE, NEGATIVE = {2361, 2362, 2363}, {1440, 1441, 1442, 1443}
ULTIMATE_BY_ISSUE_AGE, SHARES_LIVING = {3601, 3602, 3603, 3604}, {1577, 1578}


def read(reader, source, sex="male", **keys):
    file = soa_table(source) if isinstance(source, int) else Source(str(source), source.name)
    return reader(file, TableSource(source=1, **keys), sex), file.warnings


def figures(text):
    return {int(at): float(rate) for at, rate in re.findall(r'<Y t=" *(\d+) *">([^<]*\d[^<]*)<', text)}


def grid(text):
    return {int(row.partition('"')[0]): figures(row) for row in text.split('<Axis t="')[1:]}


def assert_is_scale(number, text):
    scale, warnings = read(read_scale, number)
    written = grid(text) or {age: {1: rate} for age, rate in figures(text).items()}
    sign = -1 if number in NEGATIVE else 1
    assert dict(enumerate(scale.rates, scale.first_age)) == {
        age: tuple(sign * rate for rate in row.values()) for age, row in written.items()
    }
    assert sum(scale.rates[65 - scale.first_age]) > 0
    assert all("is used for" in warning for warning in warnings)


def assert_is_life_table(number, code, text):
    parts, keys = text.split("<Table>")[1:], {}
    if code == 3:
        keys, written = {"table": 2000}, {age: row[2000] for age, row in grid(text).items() if 2000 in row}
    elif "Healthy Annuitant" in text and len(parts) > 1:
        keys, written = {"table": "healthy annuitant"}, figures(parts[1])
    else:
        written = {
            age + 15 * (number in ULTIMATE_BY_ISSUE_AGE): rate for age, rate in figures(parts[-1]).items()
        }
    if code == 57 or number in SHARES_LIVING:
        written = {
            age: 1 - written[age + 1] / alive
            for age, alive in written.items()
            if alive and age + 1 in written
        }
    if keys:
        with pytest.raises(InputError, match="set table to"):
            read(read_life_table, number)
    table, warnings = read(read_life_table, number, **keys)
    rates = dict(enumerate(table.rates, table.first_age))
    assert rates == {age: rate for age, rate in written.items() if rate or age <= table.last_age}
    assert 0.001 < rates.get(70, 0.01) < 0.15
    assert not re.search("usual death rates|do not rise", " ".join(warnings))

    assert bool(table.select) == (len(parts) > 1 and not keys)
    if table.select:
        rows = grid(parts[-2]) or {age: {1: rate} for age, rate in figures(parts[-2]).items()}
        expected = tuple((rows.get(60) or rows[62]).values())  # the band from 60 to 64 is given at its middle
        if number in BY_ATTAINED_AGE:
            expected = tuple(rows[60 + year - 1][year] for year in rows[60])
        assert table.select[60] == expected
        assert list(table.select) == list(range(min(table.select), max(table.select) + 1))


def fate(number, text):
    code, title = re.search(r'(?s)<ContentType tc="(\d+)">.*?<TableName>([^<]*)', text).groups()
    code, reason = int(code), next((reason for reason, numbers in REFUSED.items() if number in numbers), None)
    reason = "it is abridged" if "Abridged" in title else reason
    if code not in (*OF_DEATHS, OF_SCALES):
        reason = "is a table of .*; expected death rates"
    if code == OF_SCALES:
        with pytest.raises(InputError, match="is an improvement scale"):
            read(read_life_table, number)
    elif number % 20 == 0:
        with pytest.raises(InputError, match="expected one improvement scale"):
            read(read_scale, number)
    if reason:
        with pytest.raises(InputError, match=reason):
            read(read_scale if code == OF_SCALES else read_life_table, number)
        return "refused"
    if code == OF_SCALES:
        assert_is_scale(number, text)
        return "scale"
    assert_is_life_table(number, code, text)
    return "life table"


@pytest.mark.fresh
def test_every_table_of_the_soa_loads_as_what_it_is_or_is_refused():
    fates = Counter()
    for path in sorted(Path(soa_table(1).location).parent.glob("t*.xml")):
        try:
            fates[fate(int(path.stem[1:]), path.read_text(encoding="utf-8"))] += 1
        except BaseException as failure:
            failure.add_note(path.name)
            raise
    assert fates == {"life table": 1750, "scale": 54, "refused": 1208}


def test_published_figures_that_are_easy_to_misread():
    assert read(read_life_table, 2360)[0].select[60] == (0.005774, 0.00776)  # AM92, by issue age
    assert read(read_life_table, 2362)[0].select[60][:3:2] == (0.004874, 0.007594)  # TM92, by attained age
    extended, _ = read(read_life_table, 3601)
    assert (extended.rates[55 - extended.first_age], extended.last_age) == (0.00727, 105)
    central, lowest, split = (read(read_life_table, number)[0].select for number in (355, 353, 359))
    for select in (central, lowest, split):
        assert select[59] != select[60] == select[64] != select[65]
    assert central[80] == central[70]  # 70 and over
    assert split[1] != split[2] == split[4] != split[5]


@pytest.mark.parametrize(
    ("number", "warning"),
    [
        (895, "rate at age 64 is 0.070327, far from"),
        (1601, "issue age 48 in year 3"),
        (451, "from all causes"),
    ],
)
def test_published_tables_with_a_flaw_bring_a_warning(number, warning):
    assert warning in " ".join(read(read_life_table, number)[1])


@pytest.mark.parametrize("choice", ["Healthy Annuitant", "healthy", 2, "RP-2014 Healthy Annuitant Male"])
def test_a_key_picks_one_of_several_tables(choice):
    table, warnings = read(read_life_table, 3123, "female", table=choice)
    assert (table.first_age, table.rates[15], table.name[-17:]) == (50, 0.011013, "Healthy Annuitant")
    assert "is used for female lives" in warnings[0]


@pytest.mark.parametrize("keys", [{}, {"table": "male"}, {"table": 4}, {"table": "-"}])
def test_the_message_lists_the_choices(keys):
    with pytest.raises(InputError) as refusal:
        read(read_life_table, 3123, **keys)
    assert 'set table to "Employee" (1), "Healthy Annuitant" (2) or "Disabled Retiree" (3)' in str(
        refusal.value
    )


@pytest.mark.parametrize("layout", [xtbml, export])
class TestEitherLayout:
    @pytest.mark.parametrize(
        ("description", "rows", "expected"),
        [
            (
                "Select",
                {60: {1: 0.001, 2: 0.002}, 61: {1: 0.003, 2: 0.004}},
                {60: (0.001, 0.002), 61: (0.003, 0.004)},
            ),
            ("Select", {60: {0: 0.001, 1: 0.002}}, {60: (0.001, 0.002)}),
            ("Select", {60: 0.001}, {60: (0.001,)}),
            (
                "q[x-t]+t",
                {60: {1: 0.001, 2: 0.002}, 61: {1: 0.003, 2: 0.004}},
                {60: (0.001, 0.004), 61: (0.003, None)},
            ),
            ("Select", {60: {1: 0.001, 2: 0.002}, 61: {2: 0.004}}, {60: (0.001, 0.004)}),
            ("Select", {62: 0.001, 67: 0.002}, {age: (0.001 * (age // 5 - 11),) for age in range(60, 70)}),
            (
                "Select, 60-64",
                {60: 0.001, 65: 0.002},
                {age: (0.001 * (age // 5 - 11),) for age in range(60, 70)},
            ),
        ],
    )
    def test_select_rates(self, saved, layout, description, rows, expected):
        table, _ = read(read_life_table, saved(layout({description: rows, "Ultimate": DEATHS})))
        assert (table.select, table.rates) == (expected, tuple(DEATHS.values()))

    def test_a_table_among_others_and_one_by_year(self, saved, layout):
        halved = {age: rate / 2 for age, rate in DEATHS.items()}
        several = saved(layout({"Own, Smoker": DEATHS, "Own, Non-Smoker": halved}), "several")
        by_year = saved(
            layout({"": {age: {2020: DEATHS[age], 2021: halved[age]} for age in DEATHS}}), "by_year"
        )
        for path, choice, rates in (
            (several, "smoker", DEATHS),
            (several, 2, halved),
            (by_year, 2021, halved),
        ):
            assert read(read_life_table, path, table=choice)[0].rates == tuple(rates.values())

    def test_a_scale_whose_comments_give_its_sign(self, saved, layout):
        negative = {"": {age: -rate for age, rate in FALLS.items()}}
        path = saved(layout(negative, "Projection Scale", "Negative values are a decrease in mortality."))
        scale, warnings = read(read_scale, path)
        assert (scale.rates[0], warnings) == ((0.015,), [])
        assert read(read_scale, path, improvement_sign="positive")[0].rates[0] == (-0.015,)

    @pytest.mark.parametrize(
        ("reader", "grids", "content", "message"),
        [
            (read_life_table, {"": DEATHS}, "Termination Voluntary", 'a table of "Termination Voluntary"'),
            (read_life_table, {"": FALLS}, "Projection Scale", "is an improvement scale"),
            (read_life_table, {"": FALLS}, "Annuitant Mortality", "fall with age"),
            (
                read_life_table,
                {"": {age: 1 - rate for age, rate in DEATHS.items()}},
                "",
                "chances of surviving",
            ),
            (
                read_life_table,
                {"Select": {60: {1: 0.1, 3: 0.1}}, "Ultimate": DEATHS},
                "",
                "no rate for duration 2",
            ),
            (read_life_table, {"": {200: 0.1}}, "", "has the age 200"),
            (read_scale, {"": DEATHS}, "Annuitant Mortality", "expected one improvement scale"),
            (read_scale, {"": DEATHS}, "Projection Scale", "rises with age as death rates do"),
        ],
    )
    def test_what_is_something_else_is_refused(self, saved, layout, reader, grids, content, message):
        with pytest.raises(InputError, match=message):
            read(reader, saved(layout(grids, content)))


def test_an_export_with_decimal_commas_between_commas_is_refused(saved):
    with pytest.raises(InputError, match="has 3 cells; expected 2"):
        read(read_life_table, saved(export({"": DEATHS}).replace("0.", "0,")))


def test_plain_tables_and_scales_are_not_taken_for_each_other(saved):
    young = {age: rate for age, rate in DEATHS.items() if age <= 80}
    for reader, text, message in (
        (read_scale, plain_text(young), "rises with age"),
        (read_life_table, plain_text(FALLS), "fall with age"),
        (read_life_table, "age,improvement\n60,0.01\n", "is an improvement scale"),
    ):
        with pytest.raises(InputError, match=message):
            read(reader, saved(text))
    both = saved("age,qx,improvement\n60,0.007,0.015\n")
    assert (read(read_life_table, both)[0].rates, read(read_scale, both)[0].rates) == ((0.007,), ((0.015,),))


def test_numbers_living_become_death_rates(saved):
    table, _ = read(read_life_table, saved("age,lx\n98,1000\n99,750\n100,375\n101,0\n102,0\n"))
    assert (table.first_age, table.rates) == (98, (0.25, 0.5, 1))


def test_an_export_with_its_columns_reversed_is_the_same_table(saved):
    text = export({"": DEATHS})
    mirrored = "".join(
        ",".join(f'"{cell}"' for cell in line[::-1]) + "\n" for line in csv.reader(text.splitlines())
    )
    assert read(read_life_table, saved(mirrored))[0] == read(read_life_table, saved(text))[0]
