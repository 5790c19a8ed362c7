"""The manual's commands and code run as they are written, and its links lead somewhere.

The tutorial runs on an installed wheel, in tests/deploy/test_install.py.
"""

import re
import shutil

import pytest
import yaml

from docs import write_keys
from gmxb_data import FOLDER
from pipeline import load_run, value_book
from pipeline.inputs import read_book
from pipeline.planning.plan import make_plan
from pipeline.result_columns import DESCRIPTIONS, MEASURES
from tests.operations import ROOT, blocks, environment, shell

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
RECIPES = [yaml.safe_load(block) for block in blocks("docs/recipes.md", "yaml")]
RIDERS = {name: terms for each in RECIPES for name, terms in each.get("products", {}).items()}
TASKS = [each for each in RECIPES if "products" not in each]


@pytest.fixture
def starter(tmp_path):
    shutil.copytree(FOLDER / "starter", tmp_path, dirs_exist_ok=True)
    for quotes in FOLDER.glob("examples/*_2025-12-31.csv"):
        shutil.copy(quotes, tmp_path)
    (tmp_path / "treasury.csv").write_text("Date,3 Mo,1 Yr,10 Yr,30 Yr\n12/31/2025,3.6,3.5,4.1,4.7\n")
    return tmp_path / "run.yaml"


@pytest.mark.parametrize("name", RIDERS)
def test_each_rider_of_the_recipes_is_worth_something_and_uses_every_key(name, starter):
    policy = {"policy_id": "A", "product": name, "sex": "F", "issue_age": 60, "account_value": 1e5}
    changes = {
        "products": {name: RIDERS[name]},
        "portfolio": [policy],
        "behaviour": None,
        "measures": ["value"],
    }
    results = value_book(starter, overrides=changes)
    assert results.manifest["warnings"] == []
    assert 100 < results.total["guarantee_value"] < 50_000


@pytest.mark.parametrize("task", TASKS, ids=lambda task: next(iter(task)))
def test_each_task_of_the_recipes_loads_and_takes_effect(task, starter):
    run = load_run(starter, task)
    assert [each for each in make_plan(run, read_book(run)).warnings if "the later years" not in each] == []
    assert run.resolved() != load_run(starter).resolved()


def test_the_recipes_commands_run(starter):
    (commands,) = blocks("docs/recipes.md", "sh")
    assert "breaks even at" in shell(commands, starter.parent, environment(starter.parent))


def test_the_python_example_runs(capsys):
    (code,) = blocks("docs/python.md", "python")
    exec(code, {})
    assert "fair_fee" in capsys.readouterr().out


def test_every_table_and_column_is_described(starter):
    risks = {
        key: value
        for each in TASKS
        if each.keys() & {"stresses", "mrb", "tail"}
        for key, value in each.items()
    }
    tables = (
        value_book(starter, overrides=risks).tables | value_book(FOLDER / "examples/vm21_lapses.yaml").tables
    )
    described = (ROOT / "docs" / "results.md").read_text()
    assert len(tables) == 10
    assert [name for name in tables if f"{name}.parquet" not in described] == []
    assert [column for column in (*DESCRIPTIONS, *MEASURES) if f"`{column}`" not in described] == []


def test_the_run_file_reference_is_current():
    assert write_keys.PAGE.read_text() == write_keys.page(), "run `python -m docs.write_keys`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings_that_exist(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
        target = page.parent / (path or page.name)
        assert target.exists()
        headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
