"""Valuing a book over a grid of one or two keys."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipeline.analyses.revaluation import totals_with, warn_of
from pipeline.errors import InputError
from pipeline.inputs import Run
from pipeline.inputs.keys import document
from pipeline.inputs.reading.files import Source
from pipeline.watching import followed

MOST_POINTS = 2500
_RANGE = re.compile(r"\s*([-+.\de]+):([-+.\de]+):(\d+)\s*")


def axis(given: str) -> tuple[str, list[Any]]:
    """From `PATH=a,b,c`, whose values are YAML, or `PATH=first:last:count`."""
    key, _, text = given.partition("=")
    try:
        if steps := _RANGE.fullmatch(text):
            count = min(int(steps[3]), MOST_POINTS + 1)
            values = np.linspace(float(steps[1]), float(steps[2]), count).round(12)
            return key, (values.astype(int) if (values % 1 == 0).all() else values).tolist()
    except ValueError:
        text = ""
    if not text:
        raise InputError(
            f'--over "{given}" has no values; expected PATH=0.1,0.2,0.3 or PATH=first:last:count'
        )
    return key, document.parse(f"[{text}]", f"--over {key}")


def read_grid(path: Path) -> dict[str, list[Any]]:
    grid = document.read(Source(str(path.absolute()), str(path)))
    if not isinstance(grid, dict) or not all(isinstance(values, list) for values in grid.values()):
        raise InputError(f"{path} is not a grid; expected lines such as market.equity.volatility: [0.1, 0.2]")
    return grid


def sweep(run: Run, grid: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
    """The book's totals at each point, after a column for each key."""
    if len(grid) not in (1, 2):
        raise InputError(
            f"a sweep has {len(grid)} keys; expected one or two, such as --over market.equity.volatility=0.1,0.2"
        )
    if not 0 < (size := math.prod(map(len, grid.values()))) <= MOST_POINTS:
        raise InputError(f"the sweep has {size:,} points; expected 1 to {MOST_POINTS:,}")
    points = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    runs = [run.changed(point) for point in points]  # a bad value stops the sweep before any work
    warn_of([runs[0], runs[-1]], grid)
    rows = [totals_with(run, point, run.file.measures).to_dict() for point in followed("sweep", points)]
    totals = pd.DataFrame(rows, dtype="Float64")
    keys = pd.DataFrame({key: _column([point[key] for point in points]) for key in grid})
    return pd.concat([keys, totals.astype(float)], axis=1)


def _column(values: list[Any]) -> list[Any]:
    if all(isinstance(each, int | float) for each in values):
        return values
    return [each if isinstance(each, str) else json.dumps(each, default=str) for each in values]
