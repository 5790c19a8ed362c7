import gc
import urllib.request

import pytest
from hypothesis import settings

import flows  # noqa: F401  (turns Prefect's analytics off before anything imports it)
from tests.operations import (
    BIN,
    Faults,
    book,
    environment,
    eventually,
    free_port,
    listening,
    run_data,
    started,
)

MARKS = {"fault_switches": "server", "s3_server": "server", "visit": "browser"}  # by fixture

settings.register_profile("quick", max_examples=20)


def pytest_collection_finish():
    gc.freeze()  # all that was imported, which each full collection would go through


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        for fixture in MARKS.keys() & set(item.fixturenames):
            item.add_marker(MARKS[fixture])
    # The files that take longest start first, so that no process is left with one at the end.
    slow = {
        item.path for item in items if item.get_closest_marker("fresh") or item.get_closest_marker("server")
    }
    items.sort(key=lambda item: item.path not in slow)


@pytest.fixture(scope="session")
def undisturbed():
    """The tiny book's results, from this process alone."""
    from pipeline.api import value_book

    return value_book(run_data(), book())


@pytest.fixture(scope="session")
def fault_switches(tmp_path_factory):
    return Faults(tmp_path_factory.mktemp("faults"))


@pytest.fixture
def faults(fault_switches):
    yield fault_switches
    fault_switches.disarm()


@pytest.fixture(scope="session")
def s3_server(tmp_path_factory):
    """The variables that lead to moto, on loopback, with an empty bucket called `valuation`."""
    port, folder = free_port(), tmp_path_factory.mktemp("moto")
    command = [BIN / "moto_server", "--host", "127.0.0.1", "--port", port]
    with started(command, folder / "log", env=environment(folder)):
        eventually(lambda: listening(port))
        urllib.request.urlopen(
            urllib.request.Request(f"http://127.0.0.1:{port}/valuation", method="PUT")
        ).close()
        yield {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "s3-secret-for-tests",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
        }


@pytest.fixture
def bucket(s3_server, monkeypatch):
    for name, value in s3_server.items():
        monkeypatch.setenv(name, value)
    return "s3://valuation"
