"""Values, fair fees and reserves for variable annuity guarantees: see docs/python.md.

Names are imported when first used, and none of them imports Prefect or dask.
"""

from importlib import import_module, metadata
from typing import TYPE_CHECKING, Any

from gmxb.namesakes import namesake

__version__: str = metadata.version("gmxb")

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

if TYPE_CHECKING:
    from pipeline import (
        InputError,
        InputWarning,
        Results,
        RunError,
        attribute,
        documents,
        load_run,
        price,
        read_results,
        roll_forward,
        solve,
        sweep,
        value_book,
    )
else:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'gmxb' has no attribute {name!r}")
        for package in ("pipeline", "pricers"):
            if other := namesake(package):
                raise ImportError(
                    f"{other} hides gmxb's own package `{package}`; rename it, or start Python in another folder"
                )
        return getattr(import_module("pipeline"), name)


def __dir__() -> list[str]:
    return ["__version__", *__all__]
