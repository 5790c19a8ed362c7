"""The manual's commands and code run as they are written, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from docs import write_keys
from gmxb_data import FOLDER
from pipeline import value_book
from pipeline.result_columns import DESCRIPTIONS, MEASURES

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def shell(script, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-e"],
        input=script,
        cwd=folder,
        env=os.environ | {"PATH": path},
        text=True,
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.server
def test_the_tutorial_runs_from_start_to_finish(tmp_path):
    printed = shell("\n".join(blocks("docs/tutorial.md", "sh")), tmp_path)
    assert "exit code 3" in printed
    policies = pd.read_parquet(tmp_path / "first" / "december" / "policies.parquet")
    assert list(policies["policy_id"]) == ["000417", "000592", "000644", "000713"]
    assert list(policies.loc[1, ["issue_age", "duration_months", "account_value"]]) == [59, 81, 171200.5]
    moves = pd.read_parquet(tmp_path / "first" / "move" / "attribution.parquet").query("change != 0")
    assert list(moves["step"]) == ["volatility"]


@pytest.mark.server
def test_the_readmes_commands_run(tmp_path):
    """Its `make` and `pip` lines are what tests/deploy/test_install.py runs."""
    lines = [
        line for block in blocks("README.md", "sh") for line in block.splitlines() if line.startswith("gmxb ")
    ]
    shell("\n".join(line for line in lines if not line.startswith("gmxb demo")), tmp_path)
    assert (tmp_path / "results" / "report.html").exists()


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_python_examples_run(page, tmp_path, monkeypatch, capsys):
    shell("gmxb init mine", tmp_path)
    monkeypatch.chdir(tmp_path)
    (code,) = blocks(page, "python")
    exec(code, {})
    assert "fair_fee" in capsys.readouterr().out


def test_the_risk_settings_run_and_every_table_is_described(tmp_path):
    shell("gmxb init mine", tmp_path)
    run = tmp_path / "mine" / "run.yaml"
    run.write_text(
        re.sub("^measures:.*", blocks("docs/risk.md", "yaml")[0], run.read_text(), flags=re.MULTILINE)
    )
    tables = value_book(run).tables | value_book(FOLDER / "examples" / "vm21_lapses.yaml").tables
    described = (ROOT / "docs" / "results.md").read_text()
    assert len(tables) == 10
    assert [name for name in tables if f"{name}.parquet" not in described] == []
    assert [column for column in (*DESCRIPTIONS, *MEASURES) if f"`{column}`" not in described] == []


def test_the_run_file_reference_is_current():
    assert write_keys.PAGE.read_text() == write_keys.page(), "run `python -m docs.write_keys`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_that_exist(page):
    targets = re.findall(r"\]\(([^)#:]+)[#)]", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
