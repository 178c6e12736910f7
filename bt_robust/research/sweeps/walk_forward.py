"""Choosing settings on the past alone, and trading only what was chosen."""

import datetime as dt
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from bt_robust import durations, validate
from bt_robust.audit.replay import market_days
from bt_robust.display import Brief, Shown
from bt_robust.errors import SettingError
from bt_robust.optimize.constraints.record import Limits
from bt_robust.options import check_choice
from bt_robust.rebalancing import Screen, Snapshot
from bt_robust.rebalancing.plan import Plan
from bt_robust.research.comparison.result import Comparison
from bt_robust.serialization import plain
from bt_robust.simulation.backtests import run_ledger
from bt_robust.simulation.result import metrics
from bt_robust.simulation.result.backtest_result import BacktestResult
from bt_robust.simulation.spec import StrategySpec

NAME = "walk-forward"


@dataclass(frozen=True, eq=False, repr=False)
class WalkForward(Brief, Shown):
    """``choices`` has the run picked at each date, and its score over the bars before.

    ``result`` is a backtest of its own from the first choice on. It holds what the chosen run
    holds, so it pays for every switch. ``baseline`` is equal weight over the same dates, with
    the schedule, screen, fill rule, universe and loss limit that all the runs share.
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


class Aim(NamedTuple):
    """A day's ``weights``, the only tickers ``traded`` (None for all), and their run's terms."""

    weights: dict[str, float]
    traded: Collection[str] | None
    limits: Limits
    terms: dict[str, Any]


class Follower:
    """Trades to each :class:`Aim` in ``aims``, on its date."""

    plan_defaults: ClassVar = {"lookback": 0}
    estimates_risk = False

    def __init__(self, aims: dict[dt.date, Aim]) -> None:
        self.aims = aims

    def followed_on(self, today: dt.date) -> Aim:
        return self.aims[today]

    def is_due(self, today: dt.date) -> bool:
        return today in self.aims

    def weights(self, snapshot: Snapshot) -> dict[str, float]:
        aim = self.aims[snapshot.date]
        if aim.traded is None:
            return dict(aim.weights)
        # What the run leaves alone, within its band or to save a fee, is left alone here too.
        kept = {
            t: w for t, w in snapshot.holdings.items() if t not in aim.traded and t in aim.weights
        }
        moved = {t: w for t, w in aim.weights.items() if t not in kept}
        room = max(1 - sum(kept.values()), 0) / max(sum(moved.values()), 1e-12)
        return kept | {ticker: weight * min(room, 1) for ticker, weight in moved.items()}


def check_walk(train: int, test: int, score: str) -> None:
    validate.whole("the training bars", train, 2)
    validate.whole("the test bars", test)
    check_choice("score", score)


def walk_forward(
    runs: Mapping[str, BacktestResult], train: int, test: int, score: str
) -> WalkForward:
    """Every ``test`` bars, switch to the run with the best ``score`` over the last ``train``."""
    check_walk(train, test, score)
    returns = pd.DataFrame({name: run.returns for name, run in runs.items()})
    excess = np.array([run.excess_returns for run in runs.values()]).T
    if len(returns) <= train:
        raise SettingError(
            f"walk-forward trains on {train} bars, and the sweep has only {len(returns)}; "
            "shorten the training"
        )
    rows: list[tuple[Any, str, float]] = []
    plan: dict[dt.date, Aim] = {}
    for end in range(train, len(returns), test):
        past, beyond = returns.iloc[end - train : end], excess[end - train : end]
        periods = metrics.periods_per_year(past.index)
        pairs = zip(past.to_numpy().T, beyond.T, strict=True)
        scores = np.array([metrics.measure(own, periods, over)[score] for own, over in pairs])
        # A run that sat in cash has no drawdown, and is not the best for that.
        best = int(np.where(np.isnan(scores) | ~beyond.any(axis=0), -np.inf, scores).argmax())
        switch = not rows or rows[-1][1] != returns.columns[best]
        rows.append((past.index[-1], returns.columns[best], scores[best]))
        plan |= _aims(runs[returns.columns[best]], returns.index[end - 1 : end - 1 + test], switch)
    choices = pd.DataFrame(rows, columns=["date", "run", "score"]).set_index("date")

    first = next(iter(runs.values()))
    settings = replace(first.settings, start=choices.index[0].date())
    like = _shared([run.strategy for run in runs.values()], market_days(first.market))
    level = {name: value for name, value in like.items() if name == "loss_confidence"}
    follower = StrategySpec(Follower(plan), level)
    equal = StrategySpec("equal-weight", like)
    followed, plainly = (run_ledger(first.market, spec, settings) for spec in (follower, equal))
    return WalkForward(
        choices,
        BacktestResult(
            StrategySpec(follower.strategy, name=NAME), settings, first.market, followed
        ),
        BacktestResult(equal, settings, first.market, plainly),
    )


def _shared(specs: list[StrategySpec], days: np.ndarray) -> dict[str, Any]:
    """The parameters of equal weight on which all these agree, and their shortest lookback."""
    names = [name for name in Plan.__annotations__ if name not in ("policy", "lookback", "start")]
    names = [name for name in names if specs[0].reads(name)]
    agreed = [n for n in names if all(spec.value(n) == specs[0].value(n) for spec in specs)]
    lookback = min((spec.lookback for spec in specs), key=lambda n: durations.first_full(n, days))
    return {name: specs[0].value(name) for name in agreed} | {"lookback": lookback}


def _aims(run: BacktestResult, dates: pd.DatetimeIndex, switch: bool) -> dict[dt.date, Aim]:
    """Each change of aim that a run makes on these dates, and its holdings at a ``switch``."""
    days, spec = set(dates.date), run.strategy
    idle = spec.value("screen").max_idle if spec.rebalances else 0
    terms = {name: spec.value(name) for name in ("fill", "order_life") if spec.rebalances}
    terms["screen"] = Screen(idle, min_traded=0, min_moved=0, max_flat=None)
    decided = [entry for entry in run.ledger.rebalances if entry.status != "skipped"]
    # A plain Backtrader strategy states no targets, so it is followed a bar after it trades.
    copied = set() if spec.rebalances else {fill.date for fill in run.ledger.fills} & days
    # Holdings drift past their bounds between rebalances, but a switch is turnover all the same.
    drifted = Limits(turnover=decided[0].limits.get("turnover") if decided else None)
    aims = {
        day: Aim(run.weights.loc[pd.Timestamp(day)].to_dict(), None, drifted, terms)
        for day in copied | ({min(days)} if switch else set())
    }
    for entry in (entry for entry in decided if entry.date in days):
        traded = None if entry.date in aims else entry.orders
        aims[entry.date] = Aim(entry.targets, traded, Limits.from_record(entry.limits), terms)
    return aims
