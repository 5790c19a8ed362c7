"""Each command that writes replaces its own output, and any other file only by force."""

import pandas as pd
import pytest
from typer.testing import CliRunner

from flows.cli import app
from pipeline.errors import InputError
from pipeline.results.store import read_results, write_results
from tests.operations import contents, write_inputs

OPTIMAL = ["--set", "behaviour.strategy=optimal", "--policy", "P000"]
COMMANDS = {
    "out/book.csv": ["sample", "5", "out/book.csv"],
    "out/book.parquet": ["sample", "5", "out/book.parquet"],
    "out/sweep.html": ["sweep", "run.yaml", "--over", "market.rates.rate=0.02,0.03", "-o", "out"],
    "out/strategy.parquet": ["strategy", "run.yaml", *OPTIMAL, "-o", "out"],
    "out/attribution.parquet": ["attribute", "stored", "stored", "-o", "out"],
    "stored/summary.xlsx": ["report", "stored"],
    "out/run.yaml": ["init", "out"],
    "out/worker.pem": ["certificates", "out"],
}


def gmxb(*words):
    assert CliRunner().invoke(app, list(words), catch_exceptions=False).exit_code == 0


@pytest.fixture(autouse=True)
def desk(tmp_path, monkeypatch, undisturbed):
    write_inputs(tmp_path)
    write_results(undisturbed, tmp_path / "stored")
    (tmp_path / "out").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.mark.parametrize(("name", "command"), COMMANDS.items())
def test_a_users_file_needs_force(tmp_path, name, command):
    mine = tmp_path / name
    mine.write_bytes(pd.DataFrame({"mine": [1]}).to_parquet() if "parquet" in name else b"policy_id\nmine\n")
    before = contents(mine.parent)
    with pytest.raises(InputError, match=f"{mine.name} .*--force"):
        gmxb(*command)
    assert contents(mine.parent) == before
    gmxb(*command, "--force")
    assert mine.read_bytes() != before[mine.name]
    if command[0] not in ("init", "certificates"):  # whose files are there to be edited, or in use
        gmxb(*command)


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_any_sample_is_replaced_by_any_other_until_it_is_edited(tmp_path, name):
    for count, seed, layout in (
        ("9", "20251231", "us_in_force"),
        ("7", "3", "gan_valdez"),
        ("5", "42", "gmxb"),
    ):
        gmxb("sample", count, name, "--seed", seed, "--layout", layout)
    (tmp_path / "cache/gmxb/sample-seeds").unlink()  # as a release left none
    gmxb("sample", "4", name, "--seed", "1")
    if name.endswith("csv"):
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes().replace(b"male", b"MALE"))
    else:
        pd.read_parquet(name).assign(account_value=1.0).to_parquet(name)
    with pytest.raises(InputError, match="is not a sample as gmxb wrote it"):
        gmxb("sample", "4", name, "--seed", "1")


def test_a_runs_own_attribution_is_not_the_commands(undisturbed):
    gmxb(*COMMANDS["out/attribution.parquet"])
    stored = read_results("stored")
    stored.tables["attribution"] = pd.read_parquet("out/attribution.parquet")
    write_results(stored, "stored")
    with pytest.raises(InputError, match="is not this command's"):
        gmxb("attribute", "stored", "stored", "-o", "stored")
