"""Assumption files that would take much memory or time are refused, or read, within a cap on each."""

import json
import subprocess
import sys

import pytest

from tests.assumption_files import DEATHS, export, xtbml
from tests.operations import ROOT

pytestmark = pytest.mark.fresh

SECONDS, MORE_BYTES = 8, 2**30  # for each file, beyond what the imports take
LOADER = f"""
import json, resource, sys, time
import pyarrow, scipy.optimize
from pipeline.errors import InputError
from pipeline.inputs import load_run

pyarrow.set_memory_pool(pyarrow.system_memory_pool())
pyarrow.set_cpu_count(1)
used = int(open("/proc/self/statm").read().split()[5]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_DATA, (used + {MORE_BYTES},) * 2)
for name, run in json.load(sys.stdin).items():
    started = time.process_time()
    try:
        said = load_run(run) and "read"
    except InputError as refusal:
        said = str(refusal)
    print(json.dumps([name, said, time.process_time() - started]), flush=True)
"""


def life(path):
    return {"mortality": {"model": "table", "male": path, "female": 2582}}


def scale(path):
    scales = {"male": path, "female": 2584, "base_year": 2012}
    return {"mortality": life(2581)["mortality"] | {"improvement": scales}}


def curve(kind, **keys):
    return lambda path: {
        "market": {
            "rates": {"model": "curve", "zero_rates": {kind: path, **keys}},
            "equity": {"volatility": 0.2},
        }
    }


def scenarios(path):
    return {"market": {"scenarios": path}}


def lines(header, row, count):
    return lambda: (
        header + "\n" + "".join(row.format(n + 1, (n + 1) / count * 200) + "\n" for n in range(count))
    )


ZEROS, SWAPS, TREASURY = (
    curve("table", compounding="annual"),
    curve("par_swaps", payments_a_year=12),
    curve("treasury"),
)
LAUGHS = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(10))
TAGS, COLUMNS = "".join(f"<t{n}/>" for n in range(100_000)), "scenario,month,rate,equity"
CASES = {
    "entities": (life, lambda: f'<!DOCTYPE a [<!ENTITY e0 "ha">{LAUGHS}]><a>&e10;</a>', "XML entities"),
    "entities in UTF-16": (
        life,
        lambda: f"<!DOCTYPE a [{LAUGHS}]><a>&e10;</a>".encode("utf-16"),
        "XML entities",
    ),
    "defaults": (
        life,
        lambda: f'<!DOCTYPE a [<!ATTLIST b c CDATA "{"x" * 10**6}">]><a>{"<b/>" * 10**5}</a>',
        "defaults",
    ),
    "a long namespace": (life, lambda: f'<a xmlns="{"x" * 10**6}">{TAGS}</a>', "long namespaces"),
    "nesting": (life, lambda: "<a>" * 200_000 + "</a>" * 200_000, "levels of nesting"),
    "many tags": (life, lambda: f"<a>{'<b/>' * 7_000_000}</a>", "tags and attributes"),
    "many tables": (life, lambda: xtbml({n: {60: 0.1} for n in range(5000)}), "tables; the limit is 100"),
    "a huge age": (life, lambda: xtbml({"": {0: 0.1, 10**12: 0.1}}), "expected ages from 0 to 150"),
    "a huge duration": (life, lambda: xtbml({"": {60: {1: 0.1, 10**12: 0.1}}, " ": DEATHS}), "has a column"),
    "a huge year": (scale, lambda: xtbml({"": {60: {2000: 0.1, 10**12: 0.1}}}, ""), "has a column"),
    "a sparse grid": (
        life,
        lambda: xtbml({"": {n: {n: 0.1} for n in range(2000, 60_000)}}),
        "has the age 2000",
    ),
    "a long description": (life, lambda: xtbml({"a " * 10**7: DEATHS, "b": DEATHS}), "set table to"),
    "a long export": (life, lambda: export({"": DEATHS}) + "1\n" * 10**7, "lines; the limit"),
    "a wide export": (life, lambda: export({"": DEATHS}) + "," * 10**7, "cells; the limit"),
    "a sparse export": (
        life,
        lines("Row\\Column," + ",".join(map(str, range(1, 2000))), "{},0.1", 19_000),
        "cells",
    ),
    "a long life table": (life, lines("age,qx", "{},0.1", 500_000), "rows; the limit"),
    "many zero rates": (ZEROS, lines("tenor,rate", "{}D,0.03", 500_000), "rows; the limit"),
    "the most zero rates": (ZEROS, lines("tenor,rate", "{}D,0.03", 73_000), "read"),
    "many swaps": (SWAPS, lines("tenor,rate", "{}D,0.03", 2401), "tenors; the limit"),
    "the most swaps": (SWAPS, lines("tenor,rate", "{}M,0.03", 2400), "read"),
    "a long swap": (SWAPS, lines("tenor,rate", "999999999Y,0.03", 1), "up to 200"),
    "a long bond": (TREASURY, lines("Date,999999999 Yr", "12/29/23,4", 1), "up to 200"),
    "many days": (TREASURY, lines("Date,1 Yr", "day {},4", 500_000), "rows; the limit"),
    "many bonds": (
        TREASURY,
        lines("Date," + ",".join(f"{n} Mo" for n in range(1, 999)), "12/29/23" + ",4" * 998, 1),
        "tenors",
    ),
    "a far month": (scenarios, lines(COLUMNS, "{},999999999999,0.03,0", 2), "from 1 to 2400"),
    "sparse scenarios": (scenarios, lines(COLUMNS, "{},2400,0.03,0", 100_000), "has no month 1"),
    "many scenarios": (scenarios, lines(COLUMNS, "{},1,0,0", 1_000_001), "scenarios; the limit"),
    "a long id": (
        scenarios,
        lines(f"{COLUMNS}\n{'x' * 100_000},1,0,0", "s{},1,0,0", 100_000),
        "at most 200 characters",
    ),
}


@pytest.mark.skipif(sys.platform != "linux", reason="reads its memory from /proc")
def test_each_is_refused_or_read_within_the_caps(plain, saved):
    runs = {
        name: plain | {"valuation_date": "2023-12-29"} | kind(str(saved(content(), name)))
        for name, (kind, content, _) in CASES.items()
    }
    done = subprocess.run(
        [sys.executable, "-c", LOADER],
        input=json.dumps(runs),
        capture_output=True,
        text=True,
        timeout=120,
        cwd=ROOT,
    )
    assert done.returncode == 0, done.stdout[-500:] + done.stderr[-2000:]
    found = {name: (said, seconds) for name, said, seconds in map(json.loads, done.stdout.splitlines())}
    assert found.keys() == CASES.keys()
    for name, (said, seconds) in found.items():
        expected = CASES[name][2]
        assert said == "read" if expected == "read" else expected in said, (name, said)
        assert len(said) < 1000, name
        assert seconds < SECONDS, name
