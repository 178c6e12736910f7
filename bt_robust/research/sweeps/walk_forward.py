"""Choosing settings on the past alone, and trading only what was chosen."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.errors import SettingError
from bt_robust.rebalancing import Screen, Snapshot
from bt_robust.research.comparison import Comparison
from bt_robust.simulation import metrics
from bt_robust.simulation.backtests import run_ledger
from bt_robust.simulation.result import BacktestResult
from bt_robust.simulation.serialization import plain
from bt_robust.simulation.spec import StrategySpec
from bt_robust.trading import RebalanceStrategy

SCORES = ("sharpe", "sortino", "annual_return", "max_drawdown", "cvar")
NAME = "walk-forward"


@dataclass(frozen=True, eq=False)
class WalkForward:
    """``choices`` has the run picked at each date, and its score over the bars before.

    ``result`` is a backtest of its own from the first choice on. It holds what the chosen run
    holds, so it pays for every switch. ``baseline`` is equal weight over the same dates.
    """

    choices: pd.DataFrame
    result: BacktestResult
    baseline: BacktestResult

    @cached_property
    def comparison(self) -> Comparison:
        """The result beside the baseline."""
        results = {run.name: run for run in (self.result, self.baseline)}
        return Comparison(results, (self.baseline.name,))

    def to_dict(self) -> dict[str, Any]:
        """The choices and the comparison as JSON data."""
        return {"choices": plain(self.choices), **self.comparison.to_dict()}


class Follower(RebalanceStrategy):
    """Trades to the weights in ``plan``, on its dates."""

    params: Any = (
        ("plan", {}),
        ("lookback", 0),
        ("screen", Screen(min_traded=0, min_moved=0, max_flat=None)),
    )
    estimates_risk = False

    def is_due(self, today: dt.date) -> bool:
        return today in self.p.plan

    def target_weights(self, snapshot: Snapshot) -> dict[str, float]:
        return dict(self.p.plan[snapshot.date])


def check_walk(train: int, test: int, score: str) -> None:
    validate.whole("the training bars", train, 2)
    validate.whole("the test bars", test)
    validate.choice("score", score, SCORES)


def walk_forward(
    runs: Mapping[str, BacktestResult], train: int, test: int, score: str
) -> WalkForward:
    """Every ``test`` bars, switch to the run with the best ``score`` over the last ``train``."""
    check_walk(train, test, score)
    returns = pd.DataFrame({name: run.returns for name, run in runs.items()})
    if len(returns) <= train:
        raise SettingError(
            f"walk-forward trains on {train} bars, and the sweep has only {len(returns)}; "
            "shorten the training"
        )
    rows = []
    plan: dict[dt.date, dict[str, float]] = {}
    for end in range(train, len(returns), test):
        past = returns.iloc[end - train : end]
        periods = metrics.periods_per_year(past.index)
        scores = np.array([metrics.measure(each, periods)[score] for each in past.to_numpy().T])
        best = int(np.where(np.isnan(scores), -np.inf, scores).argmax())
        rows.append((past.index[-1], returns.columns[best], scores[best]))
        plan |= _aims(runs[returns.columns[best]], returns.index[end - 1 : end - 1 + test])
    choices = pd.DataFrame(rows, columns=["date", "run", "score"]).set_index("date")

    first = next(iter(runs.values()))
    settings = replace(first.settings, start=choices.index[0].date())
    inherited = ("lookback", "rebalance", "screen") if first.strategy.rebalances else ()
    like = {name: first.strategy.value(name) for name in inherited} or {"lookback": 0}
    follower, equal = StrategySpec(Follower, {"plan": plan}), StrategySpec("equal-weight", like)
    followed, plainly = (run_ledger(first.market, spec, settings) for spec in (follower, equal))
    return WalkForward(
        choices,
        BacktestResult(StrategySpec(Follower, name=NAME), settings, first.market, followed),
        BacktestResult(equal, settings, first.market, plainly),
    )


def _aims(run: BacktestResult, dates: pd.DatetimeIndex) -> dict[dt.date, dict[str, float]]:
    """A run's holdings on the first date, and each change of aim that it makes on these dates."""
    days = set(dates.date)
    # A plain Backtrader strategy states no targets, so it is followed a bar after it trades.
    traded = () if run.strategy.rebalances else {fill.date for fill in run.ledger.fills} & days
    held = {day: run.weights.loc[pd.Timestamp(day)].to_dict() for day in (min(days), *traded)}
    decided = [e for e in run.ledger.rebalances if e.date in days and e.status != "skipped"]
    return held | {entry.date: entry.targets for entry in decided}
