"""A book in, results out. What it exports is the API, which users import as `gmxb`.

Names are imported when first used, so that the command line starts without pandas or numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pipeline.errors import InputError, InputWarning, RunError

if TYPE_CHECKING:
    from pipeline.analyses.solving import solve
    from pipeline.analyses.sweeping import sweep
    from pipeline.api import price, value_book
    from pipeline.inputs import load_run
    from pipeline.report import documents
    from pipeline.results.attribution import attribute
    from pipeline.results.close import roll_forward
    from pipeline.results.contents import Results
    from pipeline.results.store import read_results

__all__ = [
    "InputError",
    "InputWarning",
    "Results",
    "RunError",
    "attribute",
    "documents",
    "load_run",
    "price",
    "read_results",
    "roll_forward",
    "solve",
    "sweep",
    "value_book",
]

_HOMES = {
    "Results": "results.contents",
    "attribute": "results.attribution",
    "documents": "report",
    "load_run": "inputs",
    "price": "api",
    "read_results": "results.store",
    "roll_forward": "results.close",
    "solve": "analyses.solving",
    "sweep": "analyses.sweeping",
    "value_book": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
    return getattr(import_module(f"pipeline.{_HOMES[name]}"), name)
