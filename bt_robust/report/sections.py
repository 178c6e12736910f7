"""What the report says about each kind of result."""

import json
from itertools import combinations

import pandas as pd

import bt_robust
from bt_robust.market import Market
from bt_robust.market.findings import summarise
from bt_robust.report import charts
from bt_robust.report.blocks import Block, Section, chart, code, points, table, words
from bt_robust.report.formatting import figures_of, sideways
from bt_robust.report.model import model_sections
from bt_robust.report.outcomes import benchmark_sections, loss_sections, with_benchmark
from bt_robust.research.calibration import calibration
from bt_robust.research.comparison import Comparison
from bt_robust.research.market_direction import by_direction
from bt_robust.research.study.replication import Replication
from bt_robust.research.sweeps.result import Sweep
from bt_robust.simulation.result import BacktestResult
from bt_robust.simulation.serialization import plain

MOST_FINDINGS = 300
MOST_RUNS = 200


def of_backtest(result: BacktestResult, model: bool) -> list[Section]:
    """The sections on one run."""
    alone = {result.name: result}
    summary = pd.DataFrame([result.summary], [result.name])
    keys = ["initial_cash", *figures_of(summary)]
    if not len(result.returns):
        return [_figures(summary, keys)]
    returns = result.returns.to_frame()
    return [
        _curves(with_benchmark(returns, result)),
        _figures(summary, keys),
        *loss_sections([result]),
        *benchmark_sections([result]),
        *_outcomes(by_direction(returns, result.market), calibration(alone)),
        _holdings(result),
        *(model_sections(result) if model else []),
    ]


def of_comparison(comparison: Comparison, model: bool) -> list[Section]:
    """The sections on several runs. The model shown is the first that promises a worst case."""
    runs = list(comparison.results.values())
    figures = _figures(comparison.summary, [*figures_of(comparison.summary), "deflated_sharpe"])
    if not len(comparison.returns):
        return [figures]
    return [
        _curves(with_benchmark(comparison.returns, runs[0])),
        figures,
        *loss_sections(runs),
        *benchmark_sections(runs),
        *_evidence(comparison),
        *_outcomes(comparison.by_direction, comparison.calibration),
        *(_holdings(run, folded=run is not runs[0]) for run in runs),
        *next(filter(None, map(model_sections, runs if model else [])), []),
    ]


def of_sweep(sweep: Sweep, model: bool) -> list[Section]:
    """The sections on a sweep, and on its best run."""
    shown = ["annual_return", "volatility", "sharpe", "max_drawdown", "turnover"]
    runs = sweep.summary.loc[list(sweep.results), [*shown, "deflated_sharpe", "in_confidence_set"]]
    runs = runs.sort_values("sharpe", ascending=False, kind="stable").head(MOST_RUNS)
    found = [_heat_maps(sweep), Section(f"The {len(runs)} runs by Sharpe ratio", [table(runs)])]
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


def of_replication(replication: Replication) -> list[Section]:
    """The study's three plots, and its tables beside ours."""
    plots = [
        Section(
            f"Return since the purchase, γ = {gamma}",
            [chart(charts.lines(curves, "Return", tickformat=".0%", hoverformat=".2%"))],
        )
        for gamma, curves in replication.curves.items()
    ]
    return plots + [
        Section(exhibit.title, [points(exhibit.notes), table(exhibit.table, exhibit.decimals)])
        for exhibit in replication.exhibits.values()
    ]


def closing(
    warnings: list[str], market: Market, runs: list[BacktestResult], command: str | None
) -> list[Section]:
    """The warnings, and the settings that reproduce the runs."""
    findings = market.findings
    data = [points(summarise(findings)) if findings else words("The data checks found nothing.")]
    listed = points([str(finding) for finding in findings[:MOST_FINDINGS]])
    cut = f": the first {MOST_FINDINGS} of {len(findings)}" * (len(findings) > MOST_FINDINGS)
    recipe = {
        "bt-robust": bt_robust.__version__,
        "prices": f"{market!r}, SHA-256 {market.fingerprint}",
        "settings": runs[0].settings,
        "strategies": {run.name: [run.strategy.strategy, run.strategy.params] for run in runs},
    }
    shown = json.dumps(plain(recipe), indent=2, ensure_ascii=False)
    return [
        Section("Warnings", [points(warnings) if warnings else words("The runs raised none.")]),
        Section("Data warnings", data),
        *[Section(f"In full{cut}", [listed], True)] * bool(findings),
        Section("To reproduce this", [*([code(command)] if command else []), code(shown)]),
    ]


def _curves(returns: pd.DataFrame) -> Section:
    both = [chart(charts.growth(returns)), chart(charts.drawdowns(returns))]
    return Section("Equity and drawdown, after costs", both)


def _figures(summary: pd.DataFrame, keys: list[str]) -> Section:
    key = words(
        "Capital gain is before fees, and all returns are after them. Sharpe and Sortino ratios "
        "are in excess of the cash rate, which is zero unless set. CVaR is the mean of the worst "
        "5% of bars. Turnover is the value sold in a year over the portfolio's value. "
        "Concentration is 1/n for n equal holdings."
        + " The annual return is time-weighted, and the money-weighted one also counts when money "
        "came and went."
        * ("net_deposits" in keys)
        + " The deflated Sharpe ratio is the probability that the true Sharpe ratio is above "
        "what luck alone would give the best of this many tries." * ("deflated_sharpe" in keys)
    )
    return Section("Figures", [table(sideways(summary, keys)), key])


def _evidence(comparison: Comparison) -> list[Section]:
    evidence = comparison.evidence
    if not evidence.is_testable or len(comparison.results) < 2:
        return []
    level, pairs = f"{evidence.confidence * 100:g}%", evidence.differences
    blocks = [
        words(
            f"Differences in Sharpe ratio. Low to high is a {level} block-bootstrap interval for "
            "one pair alone. The joint interval holds for all pairs at once, and a difference is "
            "clear only if that excludes zero."
        ),
        table(pairs),
        words(
            f"The {level} model confidence set: a strategy that is included cannot be ruled out as "
            "the best."
        ),
        table(evidence.confidence_set),
    ]
    return [Section("How much may be luck", blocks)]


def _outcomes(directions: pd.DataFrame, promises: pd.DataFrame) -> list[Section]:
    rule = words("A calendar month counts as rising if the average stock gained in it.")
    promise = words(
        "Each rebalance promises a lowest mean and a highest variance. These are the shares of "
        "periods in which the chosen weights then stayed within them. The bounds are on long-run "
        "averages, so a short period often falls outside them by chance alone."
    )
    found = [
        Section(
            "Rising and falling markets", [rule, table(directions.drop(columns="total_return"))]
        )
    ]
    if len(promises):
        found.append(
            Section(
                "Did the mean and the variance stay within the set?", [promise, table(promises)]
            )
        )
    return found


def _holdings(result: BacktestResult, folded: bool = False) -> Section:
    blocks = [words("Nothing was held.")]
    if len(result.by_stock):
        gains = charts.gains(result.by_stock["capital_gain"])
        blocks = [chart(charts.weights(result.weights)), chart(gains)]
    return Section(f"Weights and gain by stock: {result.name}", blocks, folded)


def _heat_maps(sweep: Sweep) -> Section:
    grid = pd.DataFrame(list(sweep.points.values()), dtype=object).map(str)
    ratios = pd.Series(sweep.summary["sharpe"].to_numpy())
    varied = [name for name in grid if grid[name].nunique() > 1] or list(grid)[:1]
    blocks: list[Block] = []
    if len(varied) > 2:
        blocks.append(words("Each cell is the mean over the parameters that its map leaves out."))
    for pair in list(combinations(varied, 2))[:6] or [("", varied[0])]:
        keys = [grid.get(name, pd.Series("Sharpe", grid.index)) for name in pair]
        means = ratios.groupby(keys).mean().unstack().reindex(keys[0].unique())[keys[1].unique()]
        blocks.append(chart(charts.heat_map(means, "Sharpe")))
    return Section("Sharpe ratio by setting", blocks)
