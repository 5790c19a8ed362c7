import json
import sys

import pytest

from flows.cli import main


@pytest.fixture
def gmxb(monkeypatch, capsys, tmp_path):
    """Runs a command in an empty folder. Gives its output, as data if it is JSON, or its errors if it is to fail."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        monkeypatch.setattr(sys, "argv", ["gmxb", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        assert stop.value.code == code, printed.err
        return printed.err if code else json.loads(printed.out) if "--json" in arguments else printed.out

    return run
