"""The report's sections on returns through time: growth, drawdowns, years, months and risk."""

import calendar

import numpy as np
import pandas as pd

from bt_robust.report import charts
from bt_robust.report.blocks import Section, chart, table, words
from bt_robust.report.outcomes import with_benchmark
from bt_robust.simulation.result import metrics
from bt_robust.simulation.result.backtest_result import BacktestResult

WORST = 5


def returns_of(runs: list[BacktestResult]) -> pd.DataFrame:
    """The runs' returns, and any benchmark's."""
    return with_benchmark(pd.DataFrame({run.name: run.returns for run in runs}), runs[0])


def worst_drawdowns(run: BacktestResult, count: int = WORST) -> pd.DataFrame:
    """The deepest falls, each from its ``peak`` until that value was ``recovered``, if it was."""
    falls = np.r_[0.0, metrics.drawdown(run.returns.to_numpy())]
    closes = run.equity.index.get_indexer(run.returns.index)  # an empty account has no returns
    dates = run.equity.index[np.r_[closes[:1] - 1, closes]].date
    edges = np.flatnonzero(np.diff(np.r_[falls < -1e-12, False]))
    rows = []
    for peak, last in zip(edges[::2], edges[1::2], strict=True):
        bottom, ended = peak + falls[peak : last + 1].argmin(), last + 1 < len(dates)
        days = (dates[last + ended] - dates[peak]).days
        rows.append(
            (falls[bottom], dates[peak], dates[bottom], dates[last + 1] if ended else None, days)
        )
    found = pd.DataFrame(rows, columns=["depth", "peak", "bottom", "recovered", "days"])
    return found.sort_values("depth", kind="stable").head(count)


def by_year(returns: pd.DataFrame) -> pd.DataFrame:
    """Compounded returns, calendar years by strategies."""
    return (1 + returns).groupby(returns.index.year.rename(None)).prod(min_count=1) - 1


def by_month(returns: pd.Series) -> pd.DataFrame:
    """Compounded returns, calendar years by months."""
    months = (1 + returns).groupby([returns.index.year, returns.index.month]).prod() - 1
    grid = months.unstack().reindex(columns=range(1, 13)).rename_axis(index=None)
    return grid.set_axis(list(calendar.month_abbr)[1:], axis=1)


def rolling_volatility(returns: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """The yearly volatility over the last year, or a quarter of a short history, and those bars."""
    year = metrics.periods_per_year(returns.index)
    bars = max(min(round(year), len(returns) // 4), 2)
    return (returns.rolling(bars).std() * year**0.5).iloc[bars - 1 :], bars


def risk_chart(returns: pd.DataFrame) -> charts.Figure:
    risk, bars = rolling_volatility(returns)
    axis = {"tickformat": ".0%", "hoverformat": ".1%", "rangemode": "tozero"}
    return charts.lines(risk, f"Volatility, last {bars} bars", 300, **axis)


def year_chart(returns: pd.DataFrame) -> charts.Figure:
    years = by_year(returns)
    if years.shape[1] > 2:
        return charts.signed_map(100 * years, ".1f", "%")
    return charts.bars(years, "Return", upright=True)


def month_chart(run: BacktestResult) -> charts.Figure:
    months = 100 * by_month(run.returns)
    return charts.signed_map(months, ".1f" if months.abs().max(axis=None) < 10 else ".0f", "%")


def drawdown_chart(runs: list[BacktestResult], legend: bool = True) -> charts.Figure:
    """Falls from a peak. The worst are shaded if there is one run."""
    worst = worst_drawdowns(runs[0]).itertuples() if len(runs) == 1 else ()
    spans = [(row.peak, row.recovered or runs[0].returns.index[-1].date()) for row in worst]
    figure = charts.drawdowns(returns_of(runs), spans)
    shared = {"shares_legend": True}  # with the chart above it, unless it is saved
    figure["layout"] |= {} if legend else {"showlegend": False, "height": 220, "meta": shared}
    return figure


def growth_section(runs: list[BacktestResult]) -> Section:
    """What 1 grew to, and below it the falls from each peak."""
    blocks = [chart(charts.growth(returns_of(runs))), chart(drawdown_chart(runs, legend=False))]
    return Section("Growth and drawdown, after costs", blocks, link="Growth")


def time_sections(runs: list[BacktestResult]) -> list[Section]:
    """The months are those of the first run."""
    returns, first = returns_of(runs), runs[0]
    if len(runs) == 1:
        worst, which = worst_drawdowns(first), "These are shaded in the chart of drawdowns."
    else:
        rows = pd.concat({run.name: worst_drawdowns(run, 1) for run in runs}, names=["strategy"])
        worst, which = rows.droplevel(1), "This is each strategy's maximum drawdown."
    key = words(f"{which} Days run from the peak to the recovery, or to the end.")
    falls = [Section("The worst drawdowns", [table(worst), key], link="Drawdowns")]
    start, end = first.equity.index[0], returns.index[-1]
    partial = {start.year} if start.day_of_year not in (*range(1, 6), *range(360, 367)) else set()
    partial |= {end.year} if end.day_of_year < 360 else set()
    cut = (
        f" Only a part of {' and '.join(map(str, sorted(partial)))} is covered." if partial else ""
    )
    periods = [
        words(f"Returns in percent.{cut}"),
        chart(year_chart(returns)),
        words(f"{first.name}, by month:"),
        chart(month_chart(first)),
    ]
    return [
        *(falls if len(worst) else []),
        Section("Returns by year and month", periods, link="Years"),
        Section("Rolling annualised volatility", [chart(risk_chart(returns))], link="Risk"),
    ]
