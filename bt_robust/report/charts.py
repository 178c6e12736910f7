"""Plotly figures, as plain JSON data."""

import html
from typing import Any

import numpy as np
import pandas as pd

from bt_robust.report.formatting import printable
from bt_robust.simulation import metrics

Figure = dict[str, Any]

COLOURS = [
    *("#1f6fb2", "#d9730d", "#2a9d6f", "#c2405a", "#7b5cc4", "#8a6a4a"),
    *("#d36fb0", "#4aa8c9", "#9aa02c", "#3d4a5c", "#e0b13a", "#6fbf73"),
]
GREY = "#b8c0ca"
MOST_BARS = 30
MOST_DATES = 500


def text(name: Any) -> str:
    """A name that Plotly shows as it is: it reads some HTML, and templates in %{…}."""
    return html.escape(printable(name), quote=False).replace("%{", "&#37;{")


def _figure(traces: list[Figure], height: int = 360, **layout: Any) -> Figure:
    for axis in ("xaxis", "yaxis"):
        style = {"automargin": True, "gridcolor": "#e8ebef", "zerolinecolor": "#98a2ae"}
        layout[axis] = style | layout.get(axis, {})
    base = {
        "height": height,
        "margin": {"l": 8, "r": 12, "t": 8, "b": 8},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#27303b"},
        "colorway": COLOURS,
        "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        "hoverlabel": {"namelength": -1},
    }
    return {"data": traces, "layout": base | layout}


def _axis(title: str, **more: Any) -> dict[str, Any]:
    return {"title": {"text": title, "standoff": 8}, **more}


def _numbers(values: Any) -> list[float | None]:
    return [
        float(f"{value:.7g}") if np.isfinite(value) else None for value in np.asarray(values, float)
    ]


def _series(table: pd.DataFrame, **style: Any) -> list[Figure]:
    dates = list(table.index.strftime("%Y-%m-%d"))
    common = {"type": "scatter", "mode": "lines", "x": dates, "line": {"width": 1.5}}
    return [common | {"name": text(name), "y": _numbers(table[name]), **style} for name in table]


def lines(table: pd.DataFrame, title: str, height: int = 360, **axis: Any) -> Figure:
    """A line over time for each column."""
    return _figure(_series(table), height, yaxis=_axis(title, **axis), hovermode="x unified")


def growth(returns: pd.DataFrame) -> Figure:
    """What 1 grew to, on a logarithmic scale once that spans more than threefold."""
    value = (1 + returns).cumprod()
    wide = 0 < 3 * value.min(axis=None) < value.max(axis=None)
    if not wide:
        return lines(value, "Value of 1 invested", hoverformat=".3f")
    return lines(
        value, "Value of 1 invested (log scale)", type="log", dtick="D2", tickformat=".3~g"
    )


def drawdowns(returns: pd.DataFrame) -> Figure:
    """Each strategy's fall from its earlier peak."""
    falls = returns.apply(lambda column: metrics.drawdown(column.to_numpy()))
    return lines(falls, "Fall from peak", 280, tickformat=".0%", hoverformat=".1%")


def losses(periods: pd.DataFrame, name: str) -> Figure:
    """Each period's return as a dot, red where it fell below the line of its loss bound."""
    returns, held = -periods[["loss"]], periods["held"]
    line = {"width": 1.5, "shape": "hvh", "color": COLOURS[9]}
    traces = _series(-periods[["loss_bound"]], name="Loss bound", line=line)
    for label, rows, colour, size in (("Held", held, GREY, 5), ("Missed", ~held, COLOURS[3], 8)):
        dots = {"mode": "markers", "marker": {"size": size, "color": colour}}
        traces += _series(returns[rows], name=label, **dots)
    axis = _axis(f"Period's return, {text(name)}", tickformat=".1~%", hoverformat=".1%")
    return _figure(traces, 340, yaxis=axis)


def weights(table: pd.DataFrame) -> Figure:
    """Stacked weights over time: the largest holdings, and the others as one."""
    table = table.iloc[:: -max(len(table) // MOST_DATES, 1)].iloc[::-1]
    largest = table.mean().nlargest(len(COLOURS)).index
    traces = _series(table[largest], stackgroup="all", line={"width": 0})
    if others := table.shape[1] - len(largest):
        rest = table.drop(columns=largest).sum(axis=1).to_frame(f"{others} others")
        traces += _series(rest, stackgroup="all", line={"width": 0})
    for trace, colour in zip(traces, [*COLOURS, GREY], strict=False):
        trace["fillcolor"] = colour
    axis = _axis("Share of value (the rest is cash)", tickformat=".0%", range=[0, 1])
    return _figure(traces, 380, yaxis=axis, showlegend=True, hovermode="x unified")


def _names(names: Any) -> dict[str, Any]:
    """A vertical axis of names, first at the top. Positions keep a name like 0005 as text."""
    ticks = {"tickvals": list(range(len(names))), "ticktext": [f"{text(n)} " for n in names]}
    return ticks | {"range": [len(names) - 0.5, -0.5], "zeroline": False}


def gains(by_stock: pd.Series) -> Figure:
    """A bar for each of the largest gains and losses."""
    shown = by_stock[by_stock.abs().nlargest(MOST_BARS).index].sort_values(ascending=False)
    trace = {
        "type": "bar",
        "orientation": "h",
        "x": _numbers(shown),
        "marker": {"color": [COLOURS[2 if gain >= 0 else 3] for gain in shown]},
        "hovertemplate": "%{x:,.0f}<extra></extra>",
    }
    which = f", {len(shown)} largest of {len(by_stock)}" if len(shown) < len(by_stock) else ""
    axis = _axis(f"Capital gain{which}")
    return _figure([trace], 80 + 20 * len(shown), xaxis=axis, yaxis=_names(shown.index))


def intervals(table: pd.DataFrame, title: str, form: str) -> Figure:
    """For each row, a dot at its first column, and a line from its second to its third."""
    middle, low, high = table.to_numpy(dtype=float).T
    rows = np.arange(len(table))
    gaps = np.full(len(table), np.nan)
    spans = {
        "mode": "lines",
        "x": _numbers(np.c_[low, high, gaps].ravel()),
        "y": _numbers(np.c_[rows, rows, gaps].ravel()),
        "line": {"width": 6, "color": "#a9c9e6"},
    }
    dots = {"mode": "markers", "x": _numbers(middle), "marker": {"size": 8, "color": COLOURS[0]}}
    traces = [
        trace | {"type": "scatter", "hovertemplate": f"%{{x:{form}}}<extra></extra>"}
        for trace in (spans, dots | {"y": _numbers(rows)})
    ]
    axes = {"xaxis": _axis(title, tickformat=form), "yaxis": _names(table.index)}
    return _figure(traces, 80 + 22 * len(table), showlegend=False, **axes)


def frontiers(curves: dict[str, pd.DataFrame]) -> Figure:
    """Curves of ``volatility`` and ``mean``, indexed by γ."""
    traces = [
        {
            "type": "scatter",
            "mode": "lines+markers",
            "name": name,
            "x": _numbers(curve["volatility"]),
            "y": _numbers(curve["mean"]),
            "text": [f"γ = {gamma:g}" for gamma in curve.index],
            "hovertemplate": "%{text}: mean %{y:.1%}, volatility %{x:.1%}<extra></extra>",
        }
        for name, curve in curves.items()
    ]
    x, y = (
        _axis(title, tickformat=".1~%") for title in ("Volatility a year", "Mean return a year")
    )
    return _figure(traces, 400, xaxis=x, yaxis=y)


def heat_map(table: pd.DataFrame, title: str) -> Figure:
    """A grid of values, with the names of its index and its columns on the axes."""
    trace = {
        "type": "heatmap",
        "z": [_numbers(row) for row in table.to_numpy()],
        "colorscale": [[0, "#f1f6fb"], [1, "#1f6fb2"]],
        "texttemplate": "%{z:.2f}",
        "hovertemplate": f"{title} %{{z:.3f}}<extra></extra>",
        "showscale": False,
        "xgap": 2,
        "ygap": 2,
    }
    bare = {"showgrid": False, "ticks": ""}
    across = _names(table.columns) | {"range": [-0.5, table.shape[1] - 0.5]}
    return _figure(
        [trace],
        80 + 36 * len(table),
        xaxis=_axis(text(table.columns.name), **across, **bare),
        yaxis=_axis(text(table.index.name or ""), **_names(table.index), **bare),
    )
