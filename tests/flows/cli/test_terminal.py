"""What the commands print: it fits 80 columns, leads with the answer, and says how long is left."""

import os
import pty
import re
import subprocess
from contextlib import suppress

import pandas as pd
import pytest
import typer
from rich.cells import cell_len

from flows.cli import app, progress_bar
from flows.cli.grids import columns_of, grid
from gmxb_data import FOLDER
from pipeline import load_run, value_book
from pipeline.analyses.rolling_on import roll
from pipeline.results.store import write_results
from pipeline.watching import followed, watcher
from tests.contracts import case, put_run
from tests.operations import BIN, environment

US = [FOLDER / "examples/us_in_force.yaml", "--set", "tail=null"]
LONG = "products.gmidb.benefit_base.rollup"


def drawn(table, cents=False):
    return grid(list(columns_of(pd.DataFrame(table), cents)))


@pytest.mark.parametrize(
    ("arguments", "lead"),
    [
        (["check", *US], "300 rows read: 268 accepted, 32 excluded"),
        (["price", *US, "--set", "measures=[value]"], "policy id +reserve +±"),
        (["price", case("in_force")], r"Policy P1\n +reserve +2,204\.33"),
        (["explain", *US, "V000000002"], r"Policy V000000002\n +reserve .* ± "),
        (["illustrate", *US, "--policy", "V000000002", "--returns", "0.1,-0.2"], "year +account value"),
        (["validate", "--topic", "core"], r"(\d+) of \1 figures hold"),
        (["solve", case("income_and_death"), "--for", "products.gmidb.fees.rider"], ".* even at 0.0127171"),
        (["sweep", case("income_and_death"), "--over", f"{LONG}=0.01,0.02", "--over", "engine.seed=1"], ""),
        (["deferral", case("fee_on_base")], "Policy P1: If the account"),
        (["strategy", case("optimal_behaviour"), "-o", "maps"], "The best action"),
        (["calibrate", FOLDER / "examples/calibrated.yaml"], "The fit of rates is off by"),
        (["scenarios", case("in_force"), "paths.csv", "--set", "engine.paths=256"], "The pricing scenarios"),
        (["attribute", "before", "after"], "The reserve went from"),
        (["close", "before", "after"], "The market risk benefit went from"),
        (["init", "--from", FOLDER / "examples/us_in_force.csv"], r"Drafted run.yaml, with \d+ guesses"),
    ],
    ids=lambda each: each[0] if isinstance(each, list) else "",
)
def test_it_fits_80_columns_and_leads_with_the_answer(gmxb, monkeypatch, tmp_path, arguments, lead):
    monkeypatch.setenv("COLUMNS", "200")
    for name, rate in {"before": 0.03, "after": 0.02}.items() if "before" in arguments else ():
        changes = {
            "market.rates.rate": rate,
            "portfolio.0.count": 1e9,
            "valuation_date": "2025-12-31",
            "mrb": {},
        }
        write_results(value_book(put_run(), overrides=changes), tmp_path / name)
    printed = gmxb(*arguments)
    assert max(map(len, printed.splitlines())) <= 80
    assert re.match(lead, re.sub(r"\A( .*\n)+", "", printed)), printed  # past the upper lines of headings


def test_every_command_that_prints_figures_has_json_and_says_its_job_in_a_line():
    commands = typer.main.get_command(app).commands
    plain = {name for name, each in commands.items() if all("--json" not in one.opts for one in each.params)}
    assert plain == {
        "sample",
        "schema",
        "report",
        "serve",
        "serve-reports",
        "certificates",
        "compile-kernels",
    }
    assert max(len(each.help.partition("\n")[0]) for each in commands.values()) <= 59


def test_a_wide_table_goes_on_below_with_no_figure_broken_and_no_error_parted_from_it():
    amounts = {
        f"{name}{part}": [1.5e12 + at, 2.0] for at, name in enumerate("abcde") for part in ("", "_error")
    }
    text = drawn({"policy_id": ["株式会社-1", "x" * 200], **amounts})
    blocks = text.split("\n\n")
    assert len(blocks) > 2
    assert max(map(len, text.splitlines())) <= 80
    for block in blocks:
        assert re.match(r"policy id( +[a-e] +±)+\n", block)
        assert (block.count("x"), block.count("株式会社-1")) == (200, 1)
    assert [text.count(f"1,500,000,000,00{at}") for at in range(5)] == [2] * 5


def test_small_figures_keep_their_digits_beside_large_ones():
    text = drawn(
        {"mixed": pd.Series([83_510.64, 0.0132], dtype=object), "ratio": [0.5, 0.00123], "fair_fee": 0.01}
    )
    assert text.split()[-6:] == ["83,510.64", "0.50000", "1.000%", "0.0132", "0.00123", "1.000%"]


def test_a_name_cannot_drive_the_terminal(gmxb):
    printed = gmxb("price", case("in_force"), "--set", r'portfolio.0.policy_id="\e[2J[bold]x"')
    assert printed.startswith(r"Policy \x1b[2J[bold]x")


def test_a_policy_that_is_worth_nothing_and_has_a_long_wide_id_is_explained(gmxb):
    name = "契約" * 50
    printed = gmxb(
        "explain", case("in_force"), name, f"--set=portfolio.0.policy_id={name}", "--set=portfolio.0.count=0"
    )
    assert max(map(cell_len, printed.splitlines())) <= 80
    assert printed.count("約") == 50


def test_work_within_work_fills_its_own_part_of_the_bar():
    told = []
    watching = watcher.set(lambda *each: told.append(each))
    for _ in followed("sweep", "ab"):
        list(followed("price", "xy", costs=[3, 1]))
    watcher.reset(watching)
    assert sorted(set(told)) == [("sweep", done) for done in (0, 0.375, 0.5, 0.875, 1)]
    assert told == sorted(told)


def test_a_roll_tells_how_much_of_the_book_it_has_aged():
    told = []
    watching = watcher.set(lambda stage, done: told.append(done) if stage == "roll" and done else None)
    roll(load_run(US[0]), 12)
    watcher.reset(watching)
    assert told == sorted(told)
    assert 0 < told[0] < told[-1] == 1


def test_a_log_gets_the_time_left_once_a_minute_at_the_pace_after_the_first_piece(monkeypatch, capsys):
    bar = progress_bar.ProgressBar()
    for seconds, done in [(0, 0), (40, 0.1), (50, 0.2), (70, 0.4), (80, 0.5)]:
        monkeypatch.setattr(progress_bar.time, "monotonic", lambda seconds=seconds: seconds)
        bar("price", done)
    assert capsys.readouterr().err == "price: 40% done, about 0:01:00 left\n"


def test_a_terminal_shows_a_bar_and_wrapped_warnings_while_the_json_stays_clean(tmp_path):
    over = ["--over", "market.equity.volatility=0.1:0.3:40", "--json"]
    ours, theirs = pty.openpty()
    variables = environment(tmp_path, TERM="xterm", COLUMNS=80)
    with (tmp_path / "out.json").open("w") as output:
        command = [BIN / "gmxb", "sweep", case("in_force"), *over]
        process = subprocess.Popen(command, cwd=tmp_path, env=variables, stdout=output, stderr=theirs)
    os.close(theirs)
    seen = b""
    with suppress(OSError):  # which is how a terminal ends
        while more := os.read(ours, 4096):
            seen += more
    os.close(ours)
    assert process.wait() == 0
    screen = re.sub(r"\x1b\[[?\d;]*[a-zA-Z]", "", seen.decode())
    assert re.search(r"sweep .* \d+%", screen)
    assert "warning: " in screen
    assert max(len(line) for line in re.split(r"[\r\n]", screen) if str(FOLDER) not in line) <= 80
    assert len(pd.read_json(tmp_path / "out.json")) == 40
