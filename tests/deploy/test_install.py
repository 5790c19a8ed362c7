"""The wheel and the git URL, each installed in a clean environment outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from zipfile import ZipFile

import pytest

from pipeline import read_results
from tests.operations import BIN, ROOT, add_decoys, assert_identical, blocks, environment, free_port, shell

pytestmark = pytest.mark.fresh


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository of what git would commit from this tree."""
    folder = tmp_path_factory.mktemp("install") / "source"
    for name in run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    git = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.com"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message", "All"]):
        run(*git, *step)
    return folder


@pytest.fixture(scope="module")
def wheel(source):
    run(BIN / "uv", "build", "--wheel", "--python", sys.executable, "--out-dir", source.parent, source)
    return next(source.parent.glob("*.whl"))


def installed(package, source, folder):
    """The variables of a shell that finds it first. The kernels are the checkout's, as their source is."""
    venv = source.parent / "venv"
    run(BIN / "uv", "venv", "--allow-existing", "--python", sys.executable, venv)
    options = ["--python", venv, "--constraint", ROOT / "requirements.lock", "--reinstall-package", "gmxb"]
    run(BIN / "uv", "pip", "install", *options, package)
    (packages,), ours = venv.glob("lib/*/site-packages"), Path(sysconfig.get_path("purelib"))
    for compiled in ours.rglob(
        "__pycache__"
    ):  # Python checks that each fits, and is spared a minute of compiling
        if (place := packages / compiled.relative_to(ours)).parent.exists() and not place.exists():
            shutil.copytree(compiled, place, ignore=shutil.ignore_patterns("*.pyc.*"))
    path = f"{venv / 'bin'}{os.pathsep}{os.defpath}"
    return environment(folder, PYTHONPATH="", PYTHONDONTWRITEBYTECODE="", PATH=path)


def tutorial():
    """On a port that is free, and with no night falling due meanwhile."""
    script = "\n".join(blocks("docs/tutorial.md", "sh"))
    return script.replace("4200", str(free_port())).replace("0 22 * * 1-5", "0 0 29 2 *")


def test_the_wheel_runs_the_tutorial_from_an_empty_folder(wheel, source, tmp_path):
    (folder := tmp_path / "empty").mkdir()
    printed = shell(tutorial(), folder, installed(wheel, source, tmp_path))
    assert "exit code 3" in printed
    assert printed.count("Accounts of 422,850.50") == 3
    assert ["marked REVIEW" in line for line in printed.splitlines() if line.startswith("warning")] == [True]

    trial, first, second = (
        read_results(each) for each in (folder / "trial", *sorted(folder.glob("nights/val*")))
    )
    assert_identical(first, trial)
    assert list(first.policies["policy_id"]) == ["000417", "000592", "000644", "000713"]
    assert list(first.policies.loc[1, ["issue_age", "duration_months", "account_value"]]) == [
        59,
        81,
        171200.5,
    ]
    assert list(second.tables["attribution"].query("change != 0")["step"]) == ["exits", "account moves"]
    assert (folder / "close/roll_forward.xlsx").exists()
    assert "valuation_date=2025-12-31/report.html" in (folder / "nights/nights.html").read_text()


def test_the_git_url_installs_the_same_files_and_runs_the_demo_beside_namesakes(wheel, source, tmp_path):
    variables = installed(f"gmxb @ git+{source.as_uri()}", source, tmp_path)
    (packages,) = source.parent.glob("venv/lib/*/site-packages")
    assert "vcs_info" in next(packages.glob("gmxb-*/direct_url.json")).read_text()
    with ZipFile(wheel) as files:
        names = [name for name in files.namelist() if ".dist-info/" not in name]
        assert [name for name in names if (packages / name).read_bytes() != files.read(name)] == []
    add_decoys(tmp_path)
    found = json.loads(shell("gmxb demo --json", tmp_path, variables))
    assert (found["counts"]["valued"], found["report"]) == (2000, str(tmp_path / "gmxb-demo/report.html"))
    assert found["total"]["reserve"] == read_results(tmp_path / "gmxb-demo").total["reserve"]
