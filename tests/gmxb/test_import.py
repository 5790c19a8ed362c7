"""`import gmxb` and the command, in a folder that may have a `pipeline.py` or `flows/` of its own."""

import subprocess
import sys
from importlib.metadata import version

import pytest

import gmxb
import pipeline
from tests.contracts import case
from tests.operations import BIN, add_decoys, environment

PRICE = f"import gmxb; print(gmxb.price({str(case('in_force'))!r})['engine'][0])"


def python(folder, *arguments, **variables):
    options = {"cwd": folder, "env": environment(folder, **variables), "capture_output": True, "text": True}
    return subprocess.run([sys.executable, *arguments], **options)


def test_it_offers_what_pipeline_does_and_its_version():
    assert gmxb.__version__ == version("gmxb")
    assert {name: getattr(gmxb, name) for name in gmxb.__all__} == {
        name: getattr(pipeline, name) for name in pipeline.__all__
    }
    assert "price" in dir(gmxb)
    assert not hasattr(gmxb, "prices")


def test_no_name_imports_prefect_or_dask(tmp_path):
    done = python(tmp_path, "-c", f"from gmxb import *; {PRICE}; import sys; print(*sys.modules)")
    assert "analytic" in done.stdout.split()
    assert not {"prefect", "dask", "distributed"} & set(done.stdout.split())


@pytest.mark.parametrize("file", ["pipeline.py", "pipeline/__init__.py", "pricers.py"])
def test_the_import_names_a_file_that_is_in_its_way(tmp_path, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("raise SystemExit('the wrong module was imported')")
    done = python(tmp_path, "-c", PRICE)
    assert f"ImportError: {tmp_path / file.removesuffix('/__init__.py')} hides gmxb's own" in done.stderr


def test_the_import_works_beside_the_users_own_flows(tmp_path):
    (tmp_path / "flows.py").write_text("print('mine')")
    assert python(tmp_path, "-c", f"import flows; {PRICE}").stdout.split() == ["mine", "analytic"]


@pytest.mark.parametrize("command", [["-m", "gmxb"], [BIN / "gmxb"]], ids=["module", "script"])
def test_the_command_takes_no_notice_of_namesakes_even_on_the_path(tmp_path, command):
    add_decoys(tmp_path)
    done = python(tmp_path, *command, "price", case("in_force"), PYTHONPATH=tmp_path)
    assert (done.returncode, "analytic" in done.stdout) == (0, True), done.stderr
