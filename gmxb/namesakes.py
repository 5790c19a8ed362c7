"""Our packages have common names, so a user's own `pipeline.py` or `flows/` may be found before them."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("flows", "pipeline", "pricers")
_HOME = Path(__file__).resolve().parents[1]


def namesake(package: str) -> Path | None:
    """The file or folder that Python takes for this package, if it is not ours."""
    if (spec := find_spec(package)) is None:
        return None
    found = Path(next(iter(spec.submodule_search_locations or ()), spec.origin or package)).resolve()
    return None if found == (_HOME / package).resolve() else found


def put_ours_first() -> None:
    """In this process and those that it starts. Only the command may do this: a user's program needs its own."""
    if any(map(namesake, PACKAGES)):
        sys.path.insert(0, str(_HOME))
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, (str(_HOME), os.environ.get("PYTHONPATH"))))
    for package in PACKAGES:  # now, because Prefect puts the current folder first while it loads a flow
        __import__(package)
