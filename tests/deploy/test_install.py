"""The wheel and the git URL, each installed in a clean environment outside the checkout."""

import json
import shutil
import subprocess
import sys
from functools import partial
from zipfile import ZipFile

import pytest

from tests.operations import BIN, ROOT, add_decoys, environment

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


def installed(package, source, folder):
    """Gives its command, run from a folder with namesakes. The kernels are the checkout's, as their source is."""
    venv = source.parent / "venv"
    run(BIN / "uv", "venv", "--clear", "--python", sys.executable, venv)
    run(BIN / "uv", "pip", "install", "--python", venv, "--constraint", ROOT / "requirements.lock", package)
    add_decoys(folder)
    variables = environment(folder, PYTHONPATH="", PYTHONDONTWRITEBYTECODE="")
    return partial(run, venv / "bin/gmxb", cwd=folder, env=variables)


def test_the_wheel_runs_the_demo_from_any_folder(source, tmp_path):
    run(BIN / "uv", "build", "--wheel", "--python", sys.executable, "--out-dir", tmp_path, source)
    assert "gmxb-demo/report.html" in installed(*tmp_path.glob("*.whl"), source, tmp_path)("demo")
    assert json.loads((tmp_path / "gmxb-demo/manifest.json").read_text())["counts"]["valued"] == 2000


def test_the_git_url_installs_the_same_files_and_prices_a_book(source, tmp_path):
    run(BIN / "uv", "build", "--wheel", "--python", sys.executable, "--out-dir", tmp_path, source)
    gmxb = installed(f"gmxb @ git+{source.as_uri()}", source, tmp_path)
    (packages,) = source.parent.glob("venv/lib/*/site-packages")
    with ZipFile(*tmp_path.glob("*.whl")) as wheel:
        names = [name for name in wheel.namelist() if ".dist-info/" not in name]
        assert [name for name in names if (packages / name).read_bytes() != wheel.read(name)] == []
    gmxb("init", "mine")
    assert len(json.loads(gmxb("price", "mine/run.yaml", "--json"))) == 8
