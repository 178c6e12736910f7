"""Choosing settings on the past alone, and trading only what was chosen."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bt_robust import durations, validate
from bt_robust.audit.replay import market_days
from bt_robust.display import Brief, Shown
from bt_robust.errors import SettingError
from bt_robust.options import check_choice
from bt_robust.rebalancing.plan import Plan
from bt_robust.research.comparison.lineup import taken_by
from bt_robust.research.comparison.result import Comparison
from bt_robust.research.sweeps.following import Stretch, follow
from bt_robust.serialization import plain
from bt_robust.simulation.backtests import run_ledger, starting_on
from bt_robust.simulation.result import metrics
from bt_robust.simulation.result.backtest_result import BacktestResult
from bt_robust.simulation.spec import StrategySpec

NAME = "walk-forward"


@dataclass(frozen=True, eq=False, repr=False)
class WalkForward(Brief, Shown):
    """``choices`` has the run picked at each date, and its score over the bars before.

    ``result`` is a backtest of its own from the first choice on. It follows the chosen run, so it
    pays for every switch. ``baseline`` is equal weight over the same dates, with the schedule,
    screen, fill rule, universe and limits of the :class:`Plan` that all the runs share.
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
    excess = pd.DataFrame({name: run.excess_returns for name, run in runs.items()}).to_numpy()
    if len(returns) <= train:
        raise SettingError(
            f"walk-forward trains on {train} bars, and the sweep has only {len(returns)} with "
            "money in the account; shorten the training"
        )
    rows: list[tuple[Any, str, float]] = []
    for end in range(train, len(returns), test):
        past, beyond = returns.iloc[end - train : end], excess[end - train : end]
        periods = metrics.periods_per_year(past.index)
        funded = np.flatnonzero(~np.isnan(beyond).any(axis=0))
        pairs = zip(past.to_numpy().T[funded], beyond.T[funded], strict=True)
        scores = np.array([metrics.measure(own, periods, over)[score] for own, over in pairs])
        # A run that sat in cash has no drawdown, and is not the best for that.
        idle = np.isnan(scores) | ~beyond.any(axis=0)[funded]
        best = int(np.where(idle, -np.inf, scores).argmax())
        rows.append((past.index[-1], returns.columns[funded[best]], scores[best]))
    choices = pd.DataFrame(rows, columns=["date", "run", "score"]).set_index("date")

    first = next(iter(runs.values()))
    dates = first.equity.index
    # The last choice stands to the end, also where the runs have run out of money by then.
    spans = pairwise([*dates.get_indexer(choices.index), len(dates)])
    stretches = [
        Stretch(runs[name], dates[begin:stop])
        for name, (begin, stop) in zip(choices["run"], spans, strict=True)
    ]
    settings = starting_on(choices.index[0].date(), first.market, first.settings)
    like = _shared([run.strategy for run in runs.values()], market_days(first.market))
    equal = StrategySpec("equal-weight", taken_by(StrategySpec("equal-weight"), like))
    return WalkForward(
        choices,
        follow(runs.values(), stretches, settings, NAME),
        BacktestResult(equal, settings, first.market, run_ledger(first.market, equal, settings)),
    )


def _shared(specs: list[StrategySpec], days: np.ndarray) -> dict[str, Any]:
    """The parameters of equal weight on which all these agree, and their shortest lookback."""
    names = [name for name in Plan.__annotations__ if name not in ("policy", "lookback", "start")]
    names = [name for name in names if specs[0].reads(name)]
    agreed = [n for n in names if all(spec.value(n) == specs[0].value(n) for spec in specs)]
    lookback = min((spec.lookback for spec in specs), key=lambda n: durations.first_full(n, days))
    return {name: specs[0].value(name) for name in agreed} | {"lookback": lookback}
