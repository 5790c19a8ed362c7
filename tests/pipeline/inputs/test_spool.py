"""A book that is too large for memory gives what a small one does."""

import mmap
import threading

import numpy as np
import pandas as pd
import pytest

from gmxb_data import FOLDER
from pipeline import attribute, value_book
from pipeline.errors import InputError, RunError
from pipeline.inputs.reading import spool
from pipeline.report import documents
from pipeline.results import formats
from pipeline.results.store import read_results, write_results

US = FOLDER / "examples" / "us_in_force.yaml"


def test_spooled_pieces_give_the_same_results_and_files(tmp_path, monkeypatch):
    extract = pd.read_csv(FOLDER / "examples" / "us_in_force.csv", dtype=str)[:90]
    extract.loc[5, "OWNER_SEX"] = "9"
    extract[::-1].to_parquet(tmp_path / "book.parquet", row_group_size=25)
    asked = {
        "portfolio": str(tmp_path / "book.parquet"),
        "engine.paths": 64,
        "tail": None,
        "measures": ["fair_fee"],
    }
    moved = asked | {"market.rates.shift": 0.01, "mortality.multiplier": 2.0}
    small, later = value_book(US, overrides=asked), value_book(US, overrides=moved)
    steps = attribute(small, later)

    monkeypatch.setattr(spool, "IN_MEMORY", 200)
    monkeypatch.setattr(spool, "PIECE", 30)
    monkeypatch.setattr(formats, "_ROW_GROUP", 20)
    large = value_book(US, overrides=asked)
    assert spool._MAPPED
    write_results(large, tmp_path / "out", documents(large))
    stored = read_results(tmp_path / "out")

    assert stored.manifest["warnings"] == small.manifest["warnings"]
    for name in ("policies", "rejected", "excluded"):
        pd.testing.assert_frame_equal(stored.tables[name], small.tables[name], check_exact=True)
    pd.testing.assert_frame_equal(stored.summary, small.summary, rtol=1e-9)
    pd.testing.assert_frame_equal(attribute(stored, later), steps, check_exact=True)


@pytest.mark.skipif(not hasattr(mmap, "MADV_DONTNEED"), reason="this system lets go by itself")
def test_letting_go_loses_no_change(monkeypatch):
    monkeypatch.setattr(spool, "IN_MEMORY", 1)
    column = spool.spooled([("a", np.zeros(10_000))])["a"]
    column[::2] = 7
    spool.let_go()
    assert column.sum() == 35_000


def test_no_room_for_it_is_a_message(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "IN_MEMORY", 1)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "gone"))
    with pytest.raises(RunError, match=r"cannot keep the book's columns in .*gone.*set TMPDIR"):
        spool.spooled([("a", np.zeros(10))])


def test_the_next_item_is_made_while_the_last_is_in_use_and_an_error_keeps_its_place():
    second = threading.Event()

    def items():
        yield 1
        second.set()
        yield 2
        raise InputError("the third")

    made = spool.ahead(items())
    assert next(made) == 1
    assert second.wait(60)
    assert next(made) == 2
    with pytest.raises(InputError, match="the third"):
        next(made)
