"""The wheel and the git URL, each installed in a clean environment outside the checkout."""

import json
import shutil
import subprocess
import sys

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


@pytest.mark.parametrize("form", ["wheel", "git URL"])
def test_the_demo_runs_from_any_folder(source, tmp_path, form):
    """Its kernels are the checkout's, as their source is the same."""
    package, venv = f"gmxb @ git+{source.as_uri()}", source.parent / "venv"
    if form == "wheel":
        run(BIN / "uv", "build", "--wheel", "--python", sys.executable, "--out-dir", tmp_path, source)
        (package,) = tmp_path.glob("*.whl")
    run(BIN / "uv", "venv", "--clear", "--python", sys.executable, venv)
    run(BIN / "uv", "pip", "install", "--python", venv, "--constraint", ROOT / "requirements.lock", package)

    add_decoys(tmp_path)
    variables = environment(
        tmp_path, PYTHONPATH="", PYTHONDONTWRITEBYTECODE="", PYTHONPYCACHEPREFIX=source.parent / "bytecode"
    )
    assert "gmxb-demo/report.html" in run(venv / "bin/gmxb", "demo", cwd=tmp_path, env=variables)
    assert json.loads((tmp_path / "gmxb-demo/manifest.json").read_text())["counts"]["valued"] == 2000
