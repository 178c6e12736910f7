"""The report's sections on the loss bound and on the benchmark."""

import math

import pandas as pd

from bt_robust.report import charts
from bt_robust.report.blocks import Section, chart, table, words
from bt_robust.report.formatting import benchmark_table, loss_table
from bt_robust.simulation.result.backtest_result import BacktestResult
from bt_robust.simulation.result.losses import MEANING


def loss_sections(runs: list[BacktestResult]) -> list[Section]:
    """How the bounds fared, with each period of one run. Those with a limit come first."""
    if not (tested := [run for run in runs if run.loss_record]):
        return []
    what = words(
        "Each rebalance states a bound on the loss until the next one. The bound adapts to its "
        f"past misses. {MEANING}"
    )
    key = words(
        "The interval is Wilson's, at 95%. A Kupiec p-value below 0.05 says that misses were more "
        "or less frequent than the confidence allows. Passing is expected, because the bound "
        "adapts. Losses are fractions of the account's value."
    )
    tested.sort(key=lambda run: (run.loss_record or {})["max_loss"] is None)
    figures = table(loss_table({run.name: run.loss_record for run in tested}))
    first, *more = ([words(f"{run.name}:"), chart(charts.losses(run.losses))] for run in tested)
    others = [block for blocks in more for block in blocks]
    rest = [Section("The other strategies' loss bounds", others, True)] if others else []
    return [
        Section("Did the loss bound hold?", [what, *first, figures, key], link="Loss bound"),
        *rest,
    ]


def benchmark_sections(runs: list[BacktestResult]) -> list[Section]:
    """The benchmark's own figures, and the runs' against it."""
    if (found := runs[0].benchmark) is None or math.isnan(found["volatility"]):
        return []
    own = words(
        f"From {found['start']} to {found['end']}, {found['name']} returned "
        f"{found['annual_return']:.1%} a year before any costs, with a volatility of "
        f"{found['volatility']:.1%} and a maximum drawdown of {-found['max_drawdown']:.1%}."
    )
    key = words(
        "Alpha is the annualised return beyond what beta and the cash rate explain. Tracking "
        "error is the volatility of the difference in returns. The information ratio is the mean "
        "difference over the tracking error. Up and down capture are the annualised return over "
        "the benchmark's, on the bars when the benchmark rose or fell."
    )
    figures = table(benchmark_table({run.name: run.benchmark for run in runs}))
    return [Section("Against the benchmark", [own, figures, key], link="Benchmark")]


def with_benchmark(returns: pd.DataFrame, run: BacktestResult) -> pd.DataFrame:
    """The ``returns``, and those of the run's benchmark on the same dates, if it has one."""
    if (theirs := run.benchmark_returns) is None:
        return returns
    return returns.assign(**{f"{theirs.name} (benchmark)": theirs})
