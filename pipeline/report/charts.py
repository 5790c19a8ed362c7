"""The kinds of chart, as Plotly figures.

Plotly reads tags in any text and takes names such as `007` for numbers. So every name passes through
`_literal`, and stands as the label of a numbered position.
"""

import html
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pipeline.report.wording import NumberFormat, amount, clipped, scale_of

BLUE, ORANGE, TEAL, GOLD, PURPLE, GREY = "#2b5d8a", "#c8622d", "#4f9d94", "#dcb04a", "#84629e", "#a9b2bc"
INK, RULE, PAPER = "#1f2933", "#e4e7eb", "#f6f6f4"
PALETTE = (BLUE, ORANGE, TEAL, GOLD, PURPLE, GREY, INK, "#8fc1e8", "#9c2f4b", "#7d8b35", "#e8a0a8", "#6b4a2b")
MOST_BARS = 12
_FEW_DAYS = 7

Json = dict[str, Any]


class Axis(NamedTuple):
    """What is measured, and the factor that takes its values to the unit in the title."""

    title: str
    factor: float = 1.0
    format: NumberFormat | None = None  # of a value under the pointer; money by default

    @classmethod
    def of(cls, title: str, values: ArrayLike, format: NumberFormat | None = None) -> "Axis":
        if format:
            return cls(f"{title}, %", 100.0, format) if format.percent else cls(title, 1.0, format)
        word, scale = scale_of(np.abs(np.nan_to_num(np.asarray(values, dtype=float))).max(initial=0) / 2)
        return cls(f"{title}, {word}s" if word else f"{title}, currency units", 1 / scale)

    def scaled(self, values: ArrayLike) -> list[Any]:
        return (np.asarray(values, dtype=float) * self.factor).tolist()

    def text(self, value: float) -> str:
        return "" if pd.isna(value) else self.format.text(value) if self.format else amount(value)


@dataclass(frozen=True)
class Chart:
    title: str
    traces: list[Json]
    x: Json
    y: Json
    height: int = 300
    legend: Mapping[str, str] = field(default_factory=dict)  # colours by name
    layout: Json = field(default_factory=dict)
    reading: str = ""  # where the section's own is not about this chart

    @property
    def figure(self) -> Json:
        axis = {"automargin": True, "fixedrange": True, "gridcolor": RULE, "zerolinecolor": GREY}
        axis |= {"exponentformat": "none", "separatethousands": True}
        layout = {
            "xaxis": axis | self.x,
            "yaxis": axis | self.y,
            "font": {"family": "Segoe UI, Helvetica Neue, Arial, sans-serif", "size": 12, "color": INK},
            "margin": {"l": 8, "r": 12, "t": 8, "b": 8},
            "hoverlabel": {"bgcolor": "white", "bordercolor": GREY, "font": {"color": INK}},
            "showlegend": False,
        }
        return {"data": self.traces, "layout": layout | self.layout}


def bars(title: str, measure: str, table: pd.DataFrame, format: NumberFormat | None = None) -> Chart | None:
    """For each of the first rows, a bar for each column. One row compares nothing, and gives no chart."""
    if len(table) < 2:
        return None
    if len(table) > MOST_BARS:
        title, table = f"{title} (the first {MOST_BARS} of {len(table):,})", table.head(MOST_BARS)
    axis, single = Axis.of(measure, table, format), table.shape[1] == 1
    legend = {} if single else dict(zip(table.columns, (GREY, BLUE), strict=True))
    traces = [
        {"type": "bar", "orientation": "h", "x": axis.scaled(values), "y": list(range(len(table)))}
        | {"marker": {"color": np.where(values > 0, ORANGE, BLUE).tolist() if single else legend[name]}}
        | _hover(f"{clipped(label)}, {name}: {axis.text(value)}" for label, value in values.items())
        for name, values in table.items()
    ]
    height = 56 + len(table) * (28 if single else 38)
    return Chart(title, traces, _titled(axis.title), _rows(table.index), height, legend, {"bargap": 0.3})


def waterfall(title: str, measure: str, steps: pd.Series) -> Chart:
    """The first and last steps are levels, and those between are changes. One that changes nothing has no bar."""
    steps = pd.concat([steps[:1], steps[1:-1][steps[1:-1] != 0], steps[-1:]])
    axis = Axis.of(measure, steps)
    colours = {"increasing": ORANGE, "decreasing": BLUE, "totals": GREY}
    trace = (
        {"type": "waterfall", "orientation": "h", "x": axis.scaled(steps), "y": list(range(len(steps)))}
        | {"measure": ["absolute", *["relative"] * (len(steps) - 2), "total"]}
        | {"connector": {"line": {"color": GREY, "width": 1}}}
        | {kind: {"marker": {"color": colour}} for kind, colour in colours.items()}
        | _hover(f"{label}: {axis.text(value)}" for label, value in steps.items())
    )
    legend = {f"Raises the {measure.lower()}": ORANGE, "Lowers it": BLUE}
    return Chart(title, [trace], _titled(axis.title), _rows(steps.index), 56 + 28 * len(steps), legend)


def lines(
    title: str, across: str, measure: str, table: pd.DataFrame, format: NumberFormat | None = None
) -> Chart:
    """A line for each column, along an index of numbers or names."""
    axis, numeric = Axis.of(measure, table, format), pd.api.types.is_any_real_numeric_dtype(table.index)
    places = table.index.tolist() if numeric else list(range(len(table)))
    legend = dict(zip(table.columns, cycle(PALETTE)))
    traces = [
        {"type": "scatter", "mode": "lines+markers", "x": places, "y": axis.scaled(values)}
        | {"line": {"color": legend[name], "width": 2}}
        | _hover(f"{clipped(name)}, at {clipped(at)}: {axis.text(value)}" for at, value in values.items())
        for name, values in table.items()
    ]
    x = _titled(across) | ({} if numeric else _named(table.index))
    return Chart(title, traces, x, _titled(axis.title), 360, legend if len(legend) > 1 else {})


def over_time(title: str, axis: Axis, values: pd.Series, errors: pd.Series, links: Sequence[str]) -> Chart:
    """By date, with bars of one error each way. A click on a point follows its link."""
    trace = (
        {
            "type": "scatter",
            "mode": "lines+markers",
            "x": list(map(str, values.index)),
            "y": axis.scaled(values),
        }
        | {"line": {"color": BLUE, "width": 2}, "meta": {"leads": True}, "customdata": list(links)}
        | {"error_y": {"array": axis.scaled(errors), "color": GREY, "thickness": 1, "width": 0}}
        | _hover(f"{day}: {axis.text(value)}" for day, value in values.items())
    )
    days = {"tickvals": trace["x"]} if len(values) <= _FEW_DAYS else {}  # or Plotly would mark the hours
    return Chart(title, [trace], {"type": "date", "tickformat": "%e %b %Y"} | days, _titled(axis.title), 240)


def points_and_lines(title: str, across: str, axis: Axis, series: Mapping[str, pd.DataFrame]) -> Chart:
    """For each name, its table's first column as dots and its second as a line."""
    legend = dict(zip(series, cycle(PALETTE)))
    traces = [
        {"type": "scatter", "mode": mode, "x": table.index.tolist(), "y": axis.scaled(values)}
        | {"line": {"color": legend[name], "width": 1.5}, "marker": {"color": legend[name], "size": 5}}
        | _hover(f"{name}, {column} at {at:.3g}: {axis.text(value)}" for at, value in values.items())
        for name, table in series.items()
        for mode, (column, values) in zip(("markers", "lines"), table.items(), strict=True)
    ]
    return Chart(title, traces, _titled(across), _titled(axis.title), 360, legend)


def fan(title: str, across: str, axis: Axis, percentiles: pd.DataFrame, logarithmic: bool = False) -> Chart:
    """From an odd number of columns in rising order: a band between each outer pair, and a line for the middle."""
    names, places = list(percentiles.columns), percentiles.index.tolist()
    middle, traces, legend = len(names) // 2, [], {}

    def line(name: int, width: int) -> Json:
        values = percentiles[name]
        trace = {"type": "scatter", "mode": "lines", "x": places, "y": axis.scaled(values)}
        texts = (f"Percentile {name}, at {at:g}: {axis.text(value)}" for at, value in values.items())
        return trace | {"line": {"color": BLUE, "width": width}} | _hover(texts)

    for low, high, shade in zip(names[:middle], names[::-1], ("#d5e4f1", "#9dc0df"), strict=False):
        legend[f"Percentiles {low} to {high}"] = shade
        traces += [line(low, 0), line(high, 0) | {"fill": "tonexty", "fillcolor": shade}]
    y = _titled(axis.title) | (
        {"type": "log", "dtick": "D2", "minorloglabels": "complete"} if logarithmic else {}
    )
    return Chart(title, [*traces, line(names[middle], 2)], _titled(across), y, 300, legend | {"Median": BLUE})


def stacked(title: str, across: str, measure: str, parts: pd.DataFrame, line: pd.Series) -> Chart:
    """Columns stacked from the parts, with a line to set against them."""
    axis = Axis.of(measure, [parts.sum(axis=1), line])
    legend = dict(zip(parts.columns, PALETTE, strict=False)) | {str(line.name): INK}
    traces = [
        {"type": "bar" if name in parts else "scatter", "x": parts.index.tolist(), "y": axis.scaled(values)}
        | {"marker": {"color": legend[name], "size": 4}}
        | _hover(f"{name}, year {year}: {axis.text(value)}" for year, value in values.items())
        for name, values in parts.join(line).items()
    ]
    return Chart(title, traces, _titled(across), _titled(axis.title), 320, legend, {"barmode": "relative"})


def histogram(
    title: str,
    axis: Axis,
    values: pd.Series,
    counted: str,
    *,
    reading: str,
    marks: Mapping[str, float],  # where to draw upright lines
) -> Chart:
    """Binned here, so that its size does not depend on the number of values. The values must differ."""
    width = _round_step((values.max() - values.min()) / 50)
    bins, counts = np.unique(np.floor(values / width), return_counts=True)
    ranges = [f"{axis.text(low)} to {axis.text(low + width)}" for low in bins * width]
    trace = (
        {"type": "bar", "x": axis.scaled((bins + 0.5) * width), "y": counts.tolist()}
        | {"width": 0.9 * width * axis.factor, "marker": {"color": GREY}}
        | _hover(f"{each}: {count:,}" for each, count in zip(ranges, counts, strict=True))
    )
    legend = dict(zip(marks, cycle(PALETTE)))
    shapes = [
        {"type": "line", "x0": at, "x1": at, "y0": 0, "y1": 1, "yref": "paper", "line": {"color": colour}}
        for at, colour in zip(axis.scaled(list(marks.values())), legend.values(), strict=True)
    ]
    return Chart(
        title, [trace], _titled(axis.title), _titled(counted), 260, legend, {"shapes": shapes}, reading
    )


def heat_map(measure: str, table: pd.DataFrame, across: str, down: str) -> Chart:
    """Amounts by two sets of bands, each written in its cell."""
    axis = Axis.of(measure, table)
    decimals = 0 if table.abs().max(axis=None) * axis.factor >= 100 else 1 if axis.factor < 1 else 2
    texts = (table * axis.factor).map(NumberFormat(decimals).text, na_action="ignore").fillna("")
    trace = {
        "type": "heatmap",
        "z": axis.scaled(table),
        "text": texts.values.tolist(),
        "texttemplate": "%{text}",
        "textfont": {"size": 12, "color": INK},
        "hoverinfo": "skip",
        "colorscale": [[0, "#7fabd3"], [0.5, PAPER], [1, "#e8976a"]],
    } | {"zmid": 0, "showscale": False, "xgap": 2, "ygap": 2}
    x, y = _titled(across) | _named(table.columns), _titled(down) | _rows(table.index)
    return Chart(axis.title, [trace], x, y, 90 + 42 * len(table))


def surface(title: str, table: pd.DataFrame, across: str, down: str, kinds: Sequence[str] = ()) -> Chart:
    """Shares over two axes of numbers; or, with `kinds`, the place of a kind in that list."""
    trace: Json = {"type": "heatmap", "x": table.columns.tolist(), "y": table.index.tolist()}
    trace |= {"z": table.round(4).values.tolist(), "zmin": 0, "hoverongaps": False}
    colours = (RULE, GOLD, TEAL, PURPLE, ORANGE, BLUE)[: len(kinds)]
    if kinds:
        trace |= {"colorscale": [[at / (len(kinds) - 1), each] for at, each in enumerate(colours)]}
        trace |= {"zmax": len(kinds) - 1, "showscale": False, "hoverinfo": "x+y"}
    else:
        trace |= {"colorscale": [[0, PAPER], [0.04, "#a9cdea"], [1, BLUE]]}
        trace |= {"zmax": table.max(axis=None) or 1, "hovertemplate": "%{x}, %{y}: %{z:.1%}<extra></extra>"}
        trace |= {"colorbar": {"tickformat": ".1~%", "thickness": 10, "outlinewidth": 0}}
    legend = {kind: colours[at] for at, kind in enumerate(kinds) if (table == at).any(axis=None)}
    return Chart(title, [trace], _titled(across), _titled(down), 320, legend)


def _round_step(least: float) -> float:
    """The next of 1, 2, 5, 10, 20 and so on."""
    power = 10 ** np.floor(np.log10(least))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= least)


def _literal(text: str) -> str:
    return html.escape(text, quote=False)


def _hover(texts: Iterable[str]) -> Json:
    return {"hoverinfo": "text", "hovertext": [_literal(text) for text in texts]}


def _titled(title: str) -> Json:
    return {"title": {"text": _literal(clipped(title, 48)), "font": {"size": 12}, "standoff": 8}}


def _named(names: pd.Index) -> Json:
    labels = [_literal(clipped(name, 22)) for name in names]
    return {
        "tickvals": list(range(len(names))),
        "ticktext": labels,
        "ticks": "",
        "showgrid": False,
        "zeroline": False,
    }


def _rows(names: pd.Index) -> Json:
    return _named(names) | {"range": [len(names) - 0.5, -0.5], "ticklabelstandoff": 6}
