"""The recipe in docs/architecture.md, carried out on a copy of the tree."""

import json
import math
import re
import shutil
import subprocess
import sys
from textwrap import dedent

import pytest

from tests.contracts import black_scholes_put, put_run
from tests.operations import ROOT, environment

pytestmark = pytest.mark.fresh


def apply(block, tree):
    """Lines that start with + go around the others, which must be in the file once."""
    name, _, changes = dedent(block).partition("\n")
    text = (tree / name).read_text()
    for hunk in changes.split("...\n"):
        lines = hunk.splitlines(keepends=True)
        old = "".join(line[1:] for line in lines if not line.startswith("+"))
        assert text.count(old) == 1, f"{name}: {old}"
        text = text.replace(old, "".join(line[1:] for line in lines))
    (tree / name).write_text(text)


def test_the_recipe_gives_a_rider_that_each_engine_prices_or_refuses(tmp_path):
    for package in ("flows", "gmxb", "pipeline", "pricers"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    for block in re.findall(
        r"^ *```diff\n(.*?)^ *```", (ROOT / "docs/architecture.md").read_text(), re.DOTALL | re.MULTILINE
    ):
        apply(block, tmp_path)

    # An empty account that gets the bonus is, from then on, a new policy.
    run = put_run(account_value=0, benefit_base=50)
    run["products"]["p"]["loyalty"] = {"year": 4, "share": 1}
    (tmp_path / "run.yaml").write_text(json.dumps(run | {"measures": ["value"]}))
    exact = math.exp(-0.12) * (50 + black_scholes_put(50, 50, 6, 0.03, 0.01, 0.2))

    def price(engine):
        command = [sys.executable, "-m", "gmxb", "price", "run.yaml", "--json", "--engine", engine]
        variables = environment(tmp_path, NUMBA_CACHE_DIR=tmp_path / "kernels")
        return subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)

    assert (
        "the analytic engine cannot price a loyalty bonus; pde or montecarlo can" in price("analytic").stderr
    )
    for engine in ("pde", "montecarlo"):
        (found,) = json.loads(price(engine).stdout)
        assert found["guarantee_value"] == pytest.approx(
            exact, abs=1e-4 * 50 + 4 * found["guarantee_value_error"]
        )
