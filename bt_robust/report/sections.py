"""What the report says about each kind of result."""

from itertools import combinations

import pandas as pd

from bt_robust.report import charts
from bt_robust.report.blocks import Section, chart, table, words
from bt_robust.report.formatting import figures_of, sideways, sweep_table
from bt_robust.report.luck import luck_sections, twin_sections
from bt_robust.report.model import model_sections
from bt_robust.report.outcomes import benchmark_sections, loss_sections
from bt_robust.report.over_time import growth_section, month_chart, time_sections
from bt_robust.research.calibration import calibration
from bt_robust.research.comparison.result import Comparison
from bt_robust.research.market_direction import by_direction
from bt_robust.research.sweeps.result import Sweep
from bt_robust.simulation.result.backtest_result import BacktestResult

MOST_RUNS = 200

_MEANINGS = {
    "net_deposits": " Net deposits include any opening holdings, at their cost. The annual return "
    "is time-weighted, and the money-weighted one also counts when money came and went.",
    "gross_exposure": " Exposures are means over the closes, as shares of the account's value. "
    "Borrowing fees are part of the fees, and interest is net of the interest on loans.",
    "deflated_sharpe": " The deflated Sharpe ratio is the probability that the true Sharpe ratio "
    "is above what luck alone would give the best of this many tries.",
}


def of_backtest(result: BacktestResult, model: bool) -> list[Section]:
    """The sections on one run."""
    alone = {result.name: result}
    summary = pd.DataFrame([result.summary], [result.name])
    keys = ["initial_cash", *figures_of(summary)]
    if not len(result.returns):
        return [_figures(summary, keys)]
    returns = result.returns.to_frame()
    return [
        growth_section([result]),
        _figures(summary, keys),
        *time_sections([result]),
        *loss_sections([result]),
        *benchmark_sections([result]),
        *_outcomes(by_direction(returns, result.market), calibration(alone)),
        _holdings(result),
        *_by_stock(result),
        *(model_sections(result) if model else []),
    ]


def of_comparison(comparison: Comparison, model: bool) -> list[Section]:
    """The sections on several runs. The model shown is the first that promises a worst case."""
    runs = list(comparison.results.values())
    figures = _figures(comparison.summary, [*figures_of(comparison.summary), "deflated_sharpe"])
    if not len(comparison.returns):
        return [figures]
    return [
        growth_section(runs),
        figures,
        *luck_sections(comparison),
        *time_sections(runs),
        *twin_sections(comparison),
        *loss_sections(runs),
        *benchmark_sections(runs),
        *_outcomes(comparison.by_direction, comparison.calibration),
        *(_holdings(run, folded=run is not runs[0]) for run in runs),
        *(model_sections(comparison) if model else []),
    ]


def of_sweep(sweep: Sweep, model: bool) -> list[Section]:
    """The sections on a sweep, and on its best run."""
    runs = sweep_table(sweep, ["volatility", "in_confidence_set"]).head(MOST_RUNS)
    maps = [chart(each) for each in heat_maps(sweep)]
    if len(maps) > 1:
        maps.insert(0, words("Each cell is the mean over the parameters that its map leaves out."))
    found = [
        Section("Sharpe ratio by setting", maps, link="Settings"),
        Section(f"The {len(runs)} runs by Sharpe ratio", [table(runs)], link="Runs"),
    ]
    if (walk := sweep.walk) is not None:
        how = words(
            "At each date below, the run with the best score over the bars before was chosen, and "
            "its portfolio was then held, with the costs of switching. No choice used later prices."
        )
        both = walk.comparison
        figures = table(sideways(both.summary, figures_of(both.summary)))
        curve = chart(charts.growth(both.returns))
        found.append(Section("Walk-forward", [how, curve, figures, table(walk.choices)]))
    hindsight = words(f"The rest of this report is on {sweep.best.name}, chosen with hindsight.")
    return [*found, Section("The best run", [hindsight]), *of_backtest(sweep.best, model)]


def _figures(summary: pd.DataFrame, keys: list[str]) -> Section:
    key = words(
        "Capital gain is before fees, and all returns are after them. Sharpe and Sortino ratios "
        "are in excess of the cash rate, which is zero unless set. CVaR is the mean of the worst "
        "5% of bars. Turnover is the value sold in a year over the portfolio's value. "
        "Concentration is 1/n for n equal holdings."
        + "".join(text for key, text in _MEANINGS.items() if key in keys)
    )
    return Section("Figures", [table(sideways(summary, keys)), key])


def _outcomes(directions: pd.DataFrame, promises: pd.DataFrame) -> list[Section]:
    rule = words("A calendar month counts as rising if the average stock gained in it.")
    promise = words(
        "At each rebalance, the set gives a lowest mean and a highest variance. The table shows "
        "how often the next period stayed within them. The bounds are on long-run "
        "averages, so a short period often falls outside them by chance alone."
    )
    found = [
        Section(
            "Rising and falling markets",
            [rule, table(directions.drop(columns="total_return"))],
            link="Directions",
        )
    ]
    if len(promises):
        found.append(
            Section(
                "Did the mean and the variance stay within the set?",
                [promise, table(promises)],
                link="Calibration",
            )
        )
    return found


def _holdings(result: BacktestResult, folded: bool = False) -> Section:
    blocks = [words("Nothing was held.")]
    if len(result.by_stock):
        gains = charts.gains(result.by_stock["capital_gain"])
        blocks = [chart(charts.weights(result.weights)), chart(gains)]
    if result.ledger.on_margin:
        blocks.insert(0, chart(charts.exposure(result.exposure)))
    if folded:
        blocks.append(chart(month_chart(result)))
        return Section(f"Weights, gains and months: {result.name}", blocks, folded)
    return Section(f"Weights and gain by stock: {result.name}", blocks, link="Weights")


def _by_stock(result: BacktestResult) -> list[Section]:
    if not len(stocks := result.by_stock):
        return []
    rows = stocks[["capital_gain", "realised", "unrealised", "dividends", "fees"]]
    rows = rows.sort_values("capital_gain", ascending=False)
    return [Section("Each stock's gains", [table(rows)], folded=True)]


def heat_maps(sweep: Sweep) -> list[charts.Figure]:
    """The mean Sharpe ratio by each pair of the parameters that vary."""
    grid = pd.DataFrame(list(sweep.points.values()), dtype=object).map(str)
    ratios = pd.Series(sweep.summary["sharpe"].to_numpy())
    varied = [name for name in grid if grid[name].nunique() > 1] or list(grid)[:1]
    maps = []
    for pair in list(combinations(varied, 2))[:6] or [("", varied[0])]:
        keys = [grid.get(name, pd.Series("Sharpe", grid.index)) for name in pair]
        means = ratios.groupby(keys).mean().unstack().reindex(keys[0].unique())[keys[1].unique()]
        maps.append(charts.heat_map(means, "Sharpe"))
    return maps
