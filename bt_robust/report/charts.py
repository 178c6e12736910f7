"""Plotly figures, as plain JSON data."""

import datetime as dt
import html
import re
from typing import Any

import numpy as np
import pandas as pd

from bt_robust.report.formatting import printable
from bt_robust.simulation.result import metrics

Figure = dict[str, Any]

COLOURS = [
    *("#1f6fb2", "#d9730d", "#2a9d6f", "#c2405a", "#7b5cc4", "#8a6a4a"),
    *("#d36fb0", "#4aa8c9", "#9aa02c", "#3d4a5c", "#e0b13a", "#6fbf73"),
]
GREY = "#b8c0ca"
MOST_BARS = 30
MOST_DATES = 500
PHONE_LINE = 44
"""The characters that fit across a chart on a phone."""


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


def growth(returns: pd.DataFrame, thinned: bool = False) -> Figure:
    """What 1 grew to, on a logarithmic scale once that spans more than threefold."""
    value = (1 + returns).cumprod()
    value = _thinned(value) if thinned else value
    low, high = value.min(axis=None), value.max(axis=None)
    if not 0 < 3 * low < high:
        return lines(value, "Value of 1 invested", hoverformat=".3f")
    step = "D2" if high < 1000 * low else 1
    return lines(
        value, "Value of 1 invested (log scale)", type="log", dtick=step, tickformat=",.3~r"
    )


def stocks(returns: pd.DataFrame) -> Figure:
    """The :func:`growth` of each stock, with a legend only for a few."""
    figure = growth(returns, thinned=True)
    figure["layout"] |= {"showlegend": returns.shape[1] <= len(COLOURS), "hovermode": "closest"}
    return figure


def _thinned(table: pd.DataFrame) -> pd.DataFrame:
    return table.iloc[:: -max(len(table) // MOST_DATES, 1)].iloc[::-1]


def drawdowns(returns: pd.DataFrame, shaded: list[tuple[dt.date, dt.date]]) -> Figure:
    """Each strategy's fall from its earlier peak, with some spans ``shaded``."""
    falls = returns.apply(lambda column: metrics.drawdown(column.to_numpy()))
    figure = lines(falls, "Drawdown", 300, tickformat=".1~%", hoverformat=".1%")
    band = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
    band |= {"fillcolor": COLOURS[3], "opacity": 0.12, "line": {"width": 0}}
    figure["layout"]["shapes"] = [band | {"x0": str(a), "x1": str(b)} for a, b in shaded]
    return figure


def losses(periods: pd.DataFrame) -> Figure:
    """Each period's return as a dot, red where it fell below the line of its loss bound."""
    returns, held = -periods[["loss"]], periods["held"]
    line = {"width": 1.5, "shape": "hvh", "color": COLOURS[9]}
    traces = _series(-periods[["loss_bound"]], name="Loss bound", line=line)
    for label, rows, colour, size in (("Held", held, GREY, 5), ("Missed", ~held, COLOURS[3], 8)):
        marks = {"mode": "markers", "marker": {"size": size, "color": colour}}
        traces += _series(returns[rows], name=label, **marks)
    axis = _axis("Period's return", tickformat=".1~%", hoverformat=".1%")
    return _figure(traces, 340, yaxis=axis)


def fan(percentiles: pd.DataFrame, marks: pd.DataFrame, title: str) -> Figure:
    """Bands from ``p5`` to ``p95`` and from ``p25`` to ``p75``, the ``median``, and dashed marks.

    The scale is logarithmic if the range ends over twentyfold wide, and never reaches zero.
    """
    traces = []
    for low, high, name, colour in (("5", "95", "90%", "#d3e3f3"), ("25", "75", "50%", "#a0c4e4")):
        for edge in (low, high):
            hover = f"{edge}th percentile: %{{y:,.3r}}<extra></extra>"
            style: Figure = {"name": f"{name} range", "legendgroup": name, "hovertemplate": hover}
            style |= {"line": {"width": 0, "color": colour}, "showlegend": edge == high}
            style |= {"fill": "tonexty", "fillcolor": colour} if edge == high else {}
            traces += _series(percentiles[[f"p{edge}"]], **style)
    line = {"width": 2, "color": COLOURS[0]}
    traces += _series(percentiles[["median"]], name="Median", line=line)
    for name, colour in zip(marks, (COLOURS[9], COLOURS[1]), strict=False):
        traces += _series(marks[[name]], line={"width": 1.5, "dash": "dash", "color": colour})
    axis = _axis(title, rangemode="tozero", hoverformat=",.3r")
    lowest, end = percentiles["p5"].min(), percentiles.iloc[-1]
    if lowest > 0 and end["p95"] > 20 * end["p5"]:
        step = "D2" if end["p95"] < 1000 * lowest else None
        axis = _axis(f"{title} (log scale)", type="log", dtick=step, tickformat=",.3~r")
    return _figure(traces, 400, yaxis=axis, hovermode="x unified")


def weights(table: pd.DataFrame) -> Figure:
    """Stacked weights over time: the largest holdings, and the others as one. Shorts stack down."""
    table = _thinned(table)
    largest, traces = table.abs().mean().nlargest(len(COLOURS)).index, []
    sides = {"all": table.clip(lower=0), "short": table.clip(upper=0)}
    signed = sides["short"].to_numpy().any()
    for group, side in list(sides.items())[: 1 + signed]:
        shown = side[largest]
        if others := table.shape[1] - len(largest):
            shown = shown.join(side.drop(columns=largest).sum(axis=1).rename(f"{others} others"))
        stack = _series(shown, stackgroup=group, line={"width": 0}, showlegend=group == "all")
        for trace, colour in zip(stack, [*COLOURS, GREY], strict=False):
            traces.append(trace | {"fillcolor": colour, "legendgroup": trace["name"]})
    span = {} if signed or table.sum(axis=1).max() > 1.001 else {"range": [0, 1]}
    axis = _axis("Share of value (the rest is cash)", tickformat=".0%", **span)
    return _figure(traces, 380, yaxis=axis, showlegend=True, hovermode="x unified")


def exposure(table: pd.DataFrame) -> Figure:
    """The long, short, gross and net exposure over time."""
    named = _thinned(table).rename(columns=str.capitalize)
    return lines(named, "Exposure", 300, tickformat=".0%", hoverformat=".1%")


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


def bars(table: pd.DataFrame, title: str, upright: bool = False) -> Figure:
    """Shares or returns: a bar for each cell, grouped by row."""
    size, place = ("y", "x") if upright else ("x", "y")
    traces = [
        {
            "type": "bar",
            "orientation": "v" if upright else "h",
            "name": text(name),
            size: _numbers(table[name]),
            "hovertemplate": f"%{{{size}:.1%}}",
        }
        | ({place: table.index.tolist()} if upright else {})
        for name in table
    ]
    names = {"dtick": -(-len(table) // 8), "tickformat": "d"} if upright else _names(table.index)
    axes = {f"{size}axis": _axis(title, tickformat=".1~%"), f"{place}axis": names}
    height = 280 if upright else 100 + (10 + 8 * table.shape[1]) * len(table)
    return _figure(traces, height, **axes)


def dots(table: pd.DataFrame, title: str) -> Figure:
    """A row of dots for each column, over a box of its quartiles."""
    style = {"type": "box", "orientation": "h", "boxpoints": "all", "pointpos": 0, "jitter": 0.6}
    traces = [
        style | {"x": _numbers(table[name]), "y0": at, "name": text(name), "marker": {"size": 4}}
        for at, name in enumerate(table)
    ]
    axes = {"xaxis": _axis(title), "yaxis": _names(table.columns)}
    return _figure(traces, 80 + 44 * len(traces), showlegend=False, **axes)


def differences(pairs: pd.DataFrame, title: str) -> Figure:
    """Each pair's difference with both of its intervals. Its name is above it, to fit a phone."""
    pairs, traces = pairs.reset_index(drop=True), []
    for clear, rows in pairs.groupby("clear"):
        dark, light = (COLOURS[1], "#f0c49b") if clear else (COLOURS[9], GREY)
        marker = {"size": 8, "color": dark}
        traces += [
            _spans(rows["joint_low"], rows["joint_high"], rows.index, 1.5, dark),
            _spans(rows["low"], rows["high"], rows.index, 8, light),
            {"mode": "markers", "x": _numbers(rows["difference"]), "y": list(rows.index)}
            | {"marker": marker},
        ]
    hover = {"type": "scatter", "hovertemplate": "%{x:.2f}<extra></extra>"}
    label = {"xref": "paper", "x": 0, "xanchor": "left", "yanchor": "bottom", "yshift": 8}
    label |= {"showarrow": False, "borderpad": 0, "align": "left"}
    rows = list(pairs[["strategy", "against"]].itertuples())
    long = [len(one) + len(other) > PHONE_LINE for _, one, other in rows]
    names = [
        label | {"y": at, "text": f"{text(one)}{'<br>' if split else ' '}<b>−</b> {text(other)}"}
        for (at, one, other), split in zip(rows, long, strict=True)
    ]
    # Zero is a tick on each row, since a line would run through the names.
    zero = {"symbol": "line-ns", "size": 14, "line": {"width": 1.5, "color": "#27303b"}}
    ticks = {"mode": "markers", "x": [0] * len(pairs), "y": list(pairs.index), "marker": zero}
    axes = {
        "xaxis": _axis(title, zeroline=False, showgrid=False, showline=True, ticks="outside"),
        "yaxis": {"visible": False, "range": [len(pairs) - 0.7, -0.9]},
    }
    shown = [trace | hover for trace in (*traces, ticks)]
    height = 70 + (54 if any(long) else 38) * len(pairs)
    return _figure(shown, height, showlegend=False, annotations=names, **axes)


def _spans(low: Any, high: Any, rows: Any, width: float, colour: str) -> Figure:
    gaps = np.full(len(rows), np.nan)
    return {
        "mode": "lines",
        "x": _numbers(np.c_[low, high, gaps].ravel()),
        "y": _numbers(np.c_[rows, rows, gaps].ravel()),
        "line": {"width": width, "color": colour},
    }


def intervals(table: pd.DataFrame, title: str, form: str) -> Figure:
    """For each row, a dot at its first column, and a line from its second to its third."""
    middle, low, high = table.to_numpy(dtype=float).T
    rows = np.arange(len(table))
    spans = _spans(low, high, rows, 6, "#a9c9e6")
    marks = {"mode": "markers", "x": _numbers(middle), "marker": {"size": 8, "color": COLOURS[0]}}
    traces = [
        trace | {"type": "scatter", "hovertemplate": f"%{{x:{form}}}<extra></extra>"}
        for trace in (spans, marks | {"y": _numbers(rows)})
    ]
    axes = {"xaxis": _axis(title, tickformat=form), "yaxis": _names(table.index)}
    return _figure(traces, 80 + 22 * len(table), showlegend=False, **axes)


def frontiers(curves: dict[str, pd.DataFrame]) -> Figure:
    """Curves of two columns, volatility and mean, indexed by γ."""
    traces = [
        {
            "type": "scatter",
            "mode": "lines+markers",
            "name": name,
            "x": _numbers(curve.iloc[:, 0]),
            "y": _numbers(curve.iloc[:, 1]),
            "text": [f"γ = {gamma:g}" for gamma in curve.index],
            "hovertemplate": "%{text}: mean %{y:.1%}, volatility %{x:.1%}<extra></extra>",
        }
        for name, curve in curves.items()
    ]
    x, y = (
        _axis(title, tickformat=".1~%")
        for title in ("Annualised volatility", "Annualised mean return")
    )
    return _figure(traces, 400, xaxis=x, yaxis=y)


def heat_map(table: pd.DataFrame, title: str) -> Figure:
    """A grid of values, with the names of its index and its columns on the axes."""
    style = {
        "colorscale": [[0, "#f1f6fb"], [1, "#1f6fb2"]],
        "texttemplate": "%{z:.2f}",
        "hovertemplate": f"{title} %{{z:.3f}}<extra></extra>",
    }
    titles = (text(axis.name or "") for axis in (table.columns, table.index))
    return _grid(table, style, 36, *map(_axis, titles))


def signed_map(
    table: pd.DataFrame, form: str, unit: str = "", shade: pd.DataFrame | None = None
) -> Figure:
    """A grid of values, blue where they or their ``shade`` are above zero and red where below."""
    shade = table if shade is None else shade
    reach = float(np.nan_to_num(shade.abs().stack().quantile(0.95))) or 1.0
    texts = table.map(lambda value: f"{value:z{form}}" if np.isfinite(value) else "")
    style = {
        "colorscale": [[0, "#e58f9f"], [0.5, "#f7f8fa"], [1, "#7fb2dd"]],
        "zmin": -reach,
        "zmax": reach,
        "text": texts.to_numpy().tolist(),
        "texttemplate": "%{text}",
        "textfont": {"size": 11, "color": "#27303b"},
        "customdata": [_numbers(row) for row in table.to_numpy()],
        "hovertemplate": f"%{{customdata:.2f}}{unit}<extra></extra>",
        "hoverongaps": False,
    }
    words = [re.split(r" |(?<=[a-z][-_=])", text(name)) for name in table.columns]
    names = {"side": "top", "ticktext": list(map("<br>".join, words)), "tickfont": {"size": 11}}
    figure = _grid(shade, style, 24, names | {"autotickangles": [0, 90]}, {})
    longest = max(len(word) for each in (*words, *texts.to_numpy()) for word in each)
    figure["layout"]["height"] += 14 * max(map(len, words)) - 50
    figure["layout"]["meta"] = {"least_width": 50 + min(8 * longest, 90) * table.shape[1]}
    return figure


def _grid(table: pd.DataFrame, style: Figure, row: int, x: Figure, y: Figure) -> Figure:
    values = [_numbers(each) for each in table.to_numpy()]
    trace = {"type": "heatmap", "z": values, "showscale": False, "xgap": 2, "ygap": 2, **style}
    bare = {"showgrid": False, "ticks": ""}
    across = _names(table.columns) | {"range": [-0.5, table.shape[1] - 0.5]}
    axes = {"xaxis": across | bare | x, "yaxis": y | _names(table.index) | bare}
    return _figure([trace], 80 + row * len(table), **axes)
