"""Forecasts from residual momentum."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.inputs.table import InputTable
from bt_robust.uncertainty.returns import checked_returns, periods_of

NAME = "residual-momentum"


@dataclass(frozen=True)
class ResidualMomentum(InputTable):
    """Forecasts that favour the stocks that have lately beaten the market, allowing for beta.

    Give it as ``forecasts``, or give its name, "residual-momentum". It is worked out anew from
    the returns of each rebalance:

    1. A residual is a stock's return less its beta times the equal-weight market's return.
    2. A stock's score is the sum of log(1 + residual) over its volatility. The sum is over the last
       year, or the lookback if that is shorter. It omits the last month, except on monthly bars.
    3. The ranks of the scores are standardised to z. The mean for a bar is
       ``skill`` × z × the volatility for a bar ÷ √(bars in a month).

    Betas and volatilities come from the whole lookback.

    Args:
        skill: The correlation believed to hold between z and the next month's returns, from 0 to 1.
            The default is 0.05.
        market_return: An annual return that is added to every forecast. Without it the forecasts
            are relative to the market, and average about zero. It changes no weight under the
            utility, but :class:`MaxSharpe` and a target return need it.

    Example:
        >>> from bt_robust import ResidualMomentum, demo_market
        >>> returns = demo_market().returns.tail(252).dropna(axis=1)
        >>> ResidualMomentum().expected_returns(returns).round(3).to_dict()
        {'AAPL': -0.025, 'GOOG': 0.05, 'IBM': 0.013, 'MSFT': -0.046}
    """

    skill: float = 0.05
    market_return: float | None = None

    def __post_init__(self) -> None:
        validate.number("the momentum's skill", self.skill, 0, 1)
        if self.market_return is not None:
            validate.yearly("the market's return", self.market_return, -1, 1)

    @property
    def is_relative(self) -> bool:
        """Whether the forecasts leave out the market's own return."""
        return self.market_return is None

    def check_tickers(self, known: Collection[str]) -> None:
        """Any tickers will do."""

    def expected_returns(
        self, returns: pd.DataFrame, periods_per_year: float | None = None
    ) -> pd.Series:
        """Annual forecasts by ticker, from simple returns, dates by tickers."""
        values = checked_returns(returns)
        year = periods_per_year or periods_of(returns, "residual momentum")
        month = year / 12
        skipped = round(month) if month >= 1.5 else 0
        dated = isinstance(returns.index, pd.DatetimeIndex | pd.PeriodIndex)
        if len(values) < skipped + 2 or (dated and not returns.index.is_monotonic_increasing):
            values = checked_returns(returns.sort_index(), skipped + 2, "residual momentum")
        market, centred = values.mean(axis=1), values - values.mean(axis=0)
        swings, volatility = market - market.mean(), values.std(axis=0, ddof=1)
        betas = swings @ centred / (swings @ swings or 1.0)
        span = slice(max(len(values) - max(round(year), 1), 0), len(values) - skipped)
        residuals = values[span] - market[span, None] * betas
        # In a leap of the market, a residual can be below −100%, which has no logarithm.
        gains = np.log1p(np.maximum(residuals, -0.99)).sum(axis=0)
        scores = gains / np.where(volatility > 0, volatility, np.inf)
        ordered = np.sort(scores := scores.round(9))  # equal stocks tie, and share their ranks
        ranks = (ordered.searchsorted(scores) + ordered.searchsorted(scores, "right") + 1) / 2
        z = (ranks - ranks.mean()) / (ranks.std() or 1.0)
        means = (self.market_return or 0.0) + self.skill * z * volatility / np.sqrt(month) * year
        return pd.Series(means, returns.columns, copy=False)
