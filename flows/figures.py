"""Figures as text, the same on the terminal and in Prefect's UI."""

import math
from collections.abc import Mapping
from datetime import datetime
from typing import Any

_RATES = (
    "fair_fee",
    "charged_fee",
    "exercise_probability",
    "critical_rate",
    "quoted",
    "fitted",
    "misfit",
    "share",
)


def plain(value: Any) -> Any:
    """As JSON can hold it, with null for whatever is missing."""
    import pandas as pd

    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, Mapping | pd.Series):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    value = value.tolist() if hasattr(value, "tolist") else value
    missing = value is pd.NA or value is pd.NaT or (isinstance(value, float) and not math.isfinite(value))
    return None if missing else value


def figure(value: Any, name: str = "", decimals: int | None = None) -> str:
    """By default cents for amounts, and six digits for what is small. The name tells a rate, or a run file's key."""
    value = plain(value)
    if isinstance(value, datetime):
        return str(value).removesuffix(" 00:00:00")
    if not isinstance(value, float):
        return (
            "-" if value is None else f"{value:,}" if type(value) is int and "." not in name else str(value)
        )
    if name in _RATES:
        return f"{value:z.3%}"
    if decimals is None and abs(value) < 100:
        return f"{value:z.6g}"
    return f"{value:z,.{2 if decimals is None else decimals}f}"


def error_figure(error: Any, name: str = "") -> str:
    """Two digits or whole units, and nothing for none."""
    if not (error := plain(error)):
        return ""
    size, unit = (100 * error, "%") if name in _RATES else (error, "")
    decimals = max(1 - math.floor(math.log10(size)), 0)
    return f"{size:,.{decimals}f}{unit}" if decimals < 8 else f"{size:.1g}{unit}"


def with_error(record: Mapping[Any, Any], name: str) -> str:
    error = error_figure(record.get(f"{name}_error"), name)
    return figure(record[name], name) + f" ± {error}" * bool(error)
