"""What :class:`Shown` values show in a notebook: a short table, and their charts."""

import html
from collections.abc import Callable
from typing import Any

import pandas as pd

from bt_robust import validate
from bt_robust.errors import DataError
from bt_robust.market import Market
from bt_robust.market.findings import summarise
from bt_robust.optimize import Solution
from bt_robust.report import charts, decision, luck, outlook, over_time, pooled, sections, study
from bt_robust.report.formatting import (
    as_text,
    figures_of,
    pooled_table,
    printable,
    sideways,
    stocks_table,
    sweep_table,
)
from bt_robust.research import (
    Comparison,
    Outlook,
    PooledComparison,
    Study,
    Sweep,
    WalkForward,
    verdict,
)
from bt_robust.simulation import BacktestResult, Decision

MOST_ROWS, MOST_LINES = 15, 6


def as_html(value: Any) -> str:
    """A title, the first rows of a table, and the first lines of the verdict and the warnings."""
    title, frame, lines, warnings = _digest(value)
    headings, rows, labels = as_text(frame.head(MOST_ROWS))

    def row(cells: list[str], tag: str) -> str:
        sides = ("left" if at < labels else "right" for at in range(len(cells)))
        pairs = zip(sides, map(html.escape, cells), strict=True)
        return (
            "<tr>"
            + "".join(f'<{tag} style="text-align:{s}">{c}</{tag}>' for s, c in pairs)
            + "</tr>"
        )

    def paragraphs(texts: list[str], what: str) -> list[str]:
        rest = [f"{len(texts) - MOST_LINES} more in .{what}"] if len(texts) > MOST_LINES else []
        return [f"<p>{html.escape(printable(text))}</p>" for text in texts[:MOST_LINES] + rest]

    cut = f" (the first {MOST_ROWS} rows of {len(frame)})" if len(frame) > MOST_ROWS else ""
    parts = [
        f"<p><b>{html.escape(printable(title))}</b>{cut}</p>",
        f"<table><thead>{row(headings, 'th')}</thead><tbody>",
        *(row(cells, "td") for cells in rows),
        "</tbody></table>",
        *paragraphs(lines, "to_dict()"),
        *paragraphs([f"Warning: {line}" for line in warnings], "warnings"),
    ]
    # Dollar signs in names are no formulas.
    return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"


def _digest(value: Any) -> tuple[str, pd.DataFrame, list[str], list[str]]:
    if isinstance(value, WalkForward):
        value = value.comparison
    if isinstance(value, Market):
        return repr(value), stocks_table(value), summarise(value.findings)[:MOST_LINES], []
    if isinstance(value, Solution):
        line = f"Per bar, the worst mean is {value.worst_mean:.3%} and the worst volatility "
        line += f"{max(value.worst_variance, 0) ** 0.5:.3%}."
        return f"Solution ({value.status})", _held(value), [line], list(value.notes)
    if isinstance(value, Decision):
        title = f"{value.strategy.name} at the close of {value.rebalance.date}"
        lines = decision.headline(value) + decision.risk_lines(value) + decision.reasons(value)
        return title, decision.holdings_table(value), lines, value.warnings
    if isinstance(value, Outlook):
        lines = [*outlook.headline(value), outlook.basis(value)]
        return outlook.title(value), outlook.range_table(value), lines, value.warnings
    if isinstance(value, Study):
        return study.heading(value), value.totals, study.findings(value), value.warnings
    if isinstance(value, PooledComparison):
        return f"Means over {value.scope}", pooled_table(value), value.verdict, value.warnings
    if isinstance(value, Sweep):
        return "The runs by Sharpe ratio", sweep_table(value), value.verdict, value.warnings
    if isinstance(value, Comparison):
        summary, lines = value.summary, value.verdict
    else:
        summary, lines = pd.DataFrame([value.summary], [value.name]), verdict.on_one(value)
    title = "{start} to {end}, after costs".format(**summary.iloc[0])
    return title, sideways(summary, figures_of(summary)), lines, value.warnings


def _held(solution: Solution) -> pd.DataFrame:
    return solution.held.rename_axis("ticker").to_frame("weight")


def plot(value: Any, kind: str | None) -> Any:
    """The Plotly figure of this ``kind``, or of the first kind that the value has."""
    import plotly.graph_objects as go

    kinds = _charts(value.comparison if isinstance(value, WalkForward) else value)
    kind = next(iter(kinds)) if kind is None else kind
    validate.choice("the kind of plot", kind, kinds)
    return go.Figure(kinds[kind]()).update_layout(template="plotly_white")


def _charts(value: Any) -> dict[str, Callable[[], charts.Figure]]:
    if isinstance(value, Market):
        return {"growth": lambda: charts.stocks(value.returns)}
    if isinstance(value, Solution):
        return {"weights": lambda: charts.bars(_held(value).head(charts.MOST_BARS), "Weight")}
    if isinstance(value, Decision):
        return {"weights": lambda: decision.shares_chart(value)}
    if isinstance(value, Outlook):
        return {"range": lambda: outlook.fan_chart(value)}
    if isinstance(value, Study):
        return {"returns": lambda: study.return_chart(study.by_name(value.curves))}
    if isinstance(value, PooledComparison):
        return {
            "differences": lambda: luck.differences_chart(value),
            "markets": lambda: pooled.markets_chart(value),
        }
    if isinstance(value, Sweep):
        best = [value.results[name] for name in sweep_table(value).index[: len(charts.COLOURS)]]
        return {"sharpe": lambda: sections.heat_maps(value)[0], **_over_time(best)}
    if isinstance(value, Comparison):
        more = {"differences": lambda: luck.differences_chart(value)}
        return _over_time(list(value.results.values())) | more
    return _over_time([value]) | {
        "months": lambda: over_time.month_chart(value),
        "weights": lambda: charts.weights(value.weights),
        "exposure": lambda: charts.exposure(value.exposure),
        "gains": lambda: charts.gains(value.by_stock["capital_gain"]),
        "losses": lambda: charts.losses(value.losses),
    }


def _over_time(runs: list[BacktestResult]) -> dict[str, Callable[[], charts.Figure]]:
    if not len(runs[0].returns):
        raise DataError(f"{runs[0].name} has no returns to plot yet")
    return {
        "growth": lambda: charts.growth(over_time.returns_of(runs)),
        "drawdowns": lambda: over_time.drawdown_chart(runs),
        "years": lambda: over_time.year_chart(over_time.returns_of(runs)),
        "risk": lambda: over_time.risk_chart(over_time.returns_of(runs)),
    }
