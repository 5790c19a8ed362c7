from pathlib import Path

import pytest

from pipeline.inputs import load_run, read_book

ROOT = Path(__file__).parents[3]


@pytest.fixture
def plain():
    """The data of a small run file."""
    return {
        "products": {"gmab": {"term_years": 10, "accumulation": {"bases": ["benefit_base"]}}},
        "market": {"rates": {"model": "flat", "rate": 0.03}, "equity": {"volatility": 0.2}},
    }


@pytest.fixture
def saved(tmp_path):
    def save(content, name="file.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def book_of(plain):
    return lambda portfolio, **keys: read_book(load_run(plain, {"portfolio": portfolio, **keys}))


@pytest.fixture
def examples():
    return ROOT / "data" / "examples"


@pytest.fixture
def real_files():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the folder of other people's files is not here")
    return folder
