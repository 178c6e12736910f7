"""From the prices up to a purchase date to each method's weights."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bt_robust import durations, validate
from bt_robust.audit.replay import market_days
from bt_robust.errors import DataError, SettingError
from bt_robust.market import Market
from bt_robust.optimize import Bounds, RobustOptimizer, Solution
from bt_robust.simulation import Settings, StrategySpec
from bt_robust.simulation.decision.decide import decision_of
from bt_robust.uncertainty import Ball, Bootstrap, Box, MovingWindow, Nominal, Uncertainty

PORTFOLIO = ["method", "risk_aversion"]
"""The levels that name a portfolio."""


@dataclass(frozen=True)
class Method:
    """What a study asks, apart from its dates and its money. See :func:`study`.

    ``screen`` has the options that choose the stocks, as a strategy takes them.
    """

    lookback: int | str
    horizon: int | str
    risk_aversions: tuple[float, ...]
    window: MovingWindow
    bootstrap: Bootstrap
    ball: float | None = None
    max_weight: float | None = None
    study_conventions: bool = False
    screen: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        durations.check("lookback", self.lookback, 2)
        durations.check("horizon", self.horizon, 1)
        for gamma in self.risk_aversions:
            validate.number("risk_aversion", gamma)
        if not self.risk_aversions:
            raise SettingError("risk_aversion needs at least one value, such as 5,50,100")
        if durations.is_longer(self.window.window, self.lookback):
            raise SettingError(
                f"window={self.window.window} is longer than lookback={self.lookback}; shorten it"
            )
        if self.study_conventions and self.screen:
            raise SettingError(
                f"{validate.listing(self.screen)} cannot be used with the study's conventions, "
                "which screen no stocks; choose them with --tickers"
            )

    @property
    def sets(self) -> dict[str, Uncertainty]:
        found: dict[str, Uncertainty] = {
            "mean-variance": Nominal(),
            "moving-window": self.window,
            "bootstrap": self.bootstrap,
        }
        return found if self.ball is None else found | {"ball": Ball(size=self.ball)}

    def returns(self, market: Market, bar: int) -> tuple[pd.DataFrame, dict[str, str]]:
        """The lookback's returns of the stocks that may be bought, and why the others may not."""
        day = market.dates[bar]
        if not self.study_conventions:
            spec = StrategySpec.of("mean-variance", {"lookback": self.lookback, **self.screen})
            seen = decision_of(market, spec, Settings(), day, None, calibrate=False).snapshot
            return seen.returns, seen.left_out
        bars = durations.bars_in(self.lookback, market_days(market)[: bar + 1])
        close = market.last_close.iloc[bar - bars : bar + 1]
        ended = market.close.iloc[bar:].isna().all()
        ended |= market.delistings.iloc[: bar + 1].notna().any()
        left_out = dict.fromkeys(close.columns[close.isna().any()], "too short a history")
        left_out |= dict.fromkeys(close.columns[ended], "its prices have ended")
        if len(left_out) == close.shape[1]:
            raise DataError(f"no stock has a whole lookback of prices up to {day.date()}")
        return close.drop(columns=list(left_out)).pct_change().iloc[1:], left_out

    def boxes(self, returns: pd.DataFrame) -> dict[str, Box]:
        return {name: each.estimate(returns) for name, each in self.sets.items()}

    def solve(self, boxes: dict[str, Box]) -> dict[tuple[str, float], Solution]:
        """The optimum of each set at each risk aversion."""
        caps = [] if self.max_weight is None else [Bounds.capped(self.max_weight)]
        return {
            (name, gamma): RobustOptimizer(box, gamma, caps).solve(box)
            for name, box in boxes.items()
            for gamma in self.risk_aversions
        }


def weights_of(solutions: Mapping[tuple[str, float], Solution]) -> pd.DataFrame:
    """Tickers by portfolios."""
    table = pd.DataFrame({key: found.weights for key, found in solutions.items()})
    return table.rename_axis(index="ticker", columns=PORTFOLIO)
