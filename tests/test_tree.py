"""The tree shows the design: docs/architecture.md says how."""

import ast
import subprocess
import sys
import tomllib
from collections import Counter

from tests.operations import ROOT, environment

SOURCE = [
    path for package in ("flows", "gmxb", "pipeline", "pricers") for path in (ROOT / package).rglob("*.py")
]
FOLDERS = {path.parent.relative_to(ROOT) for path in SOURCE}


def repeated(names):
    return {name for name, count in Counter(names).items() if count > 1}


def test_files_share_a_name_only_where_they_do_the_same_job():
    assert repeated(path.stem for path in SOURCE) == {"__init__", "__main__", "engine"}


def test_no_two_classes_share_a_name():
    nodes = [node for path in SOURCE for node in ast.parse(path.read_text()).body]
    assert repeated(node.name for node in nodes if isinstance(node, ast.ClassDef)) == set()


def test_every_folder_says_what_belongs_there_and_is_in_the_wheel():
    assert [
        each
        for each in FOLDERS
        if not ast.get_docstring(ast.parse((ROOT / each / "__init__.py").read_text()))
    ] == []
    packaged = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(packaged) == {"gmxb_data", *(".".join(each.parts) for each in FOLDERS)}


def test_the_benchmarks_still_find_what_they_measure(tmp_path):
    command = [sys.executable, "-m", "benchmarks", "none of them"]
    subprocess.run(command, cwd=ROOT, env=environment(tmp_path), check=True)


def test_the_tests_mirror_it():
    folders = {path.parent.relative_to(ROOT / "tests") for path in ROOT.glob("tests/*/**/test_*.py")}
    assert set(map(str, folders - FOLDERS)) == {"deploy", "releases"}
