"""Forecasts from residual momentum."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.inputs.table import InputTable
from bt_robust.uncertainty.moments import SampleMoments
from bt_robust.uncertainty.returns import Returns, checked_returns, frame_of, periods_of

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
        return pd.Series(self._means(returns, periods_per_year), returns.columns, copy=False)

    def _means(self, returns: Returns, periods_per_year: float | None) -> np.ndarray:
        values = checked_returns(returns)
        year = periods_per_year or periods_of(returns, "residual momentum")
        month = year / 12
        skipped = round(month) if month >= 1.5 else 0
        if len(values) < skipped + 2 or _out_of_order(returns):
            values = checked_returns(
                frame_of(returns).sort_index(), skipped + 2, "residual momentum"
            )
        sample = SampleMoments(values)
        market, volatility = values.sum(axis=1) / sample.size, np.sqrt(sample.variances())
        swings = market - market.sum() / sample.rows
        betas = sample.centred @ swings / (swings @ swings or 1.0)
        span = slice(max(len(values) - max(round(year), 1), 0), len(values) - skipped)
        residuals = values[span].T - np.dot(betas[:, None], market[None, span])
        # In a leap of the market, a residual can be below −100%, which has no logarithm.
        residuals[residuals < -0.99] = -0.99
        gains = np.log1p(residuals, out=residuals).sum(axis=1)
        scores = gains / np.where(volatility > 0, volatility, np.inf)
        ordered = np.sort(scores := scores.round(9))  # equal stocks tie, and share their ranks
        ranks = (
            ordered.searchsorted(scores) + ordered.searchsorted(scores, "right") - len(scores)
        ) / 2
        z = ranks / (math.sqrt(ranks @ ranks / len(ranks)) or 1.0)
        return (self.market_return or 0.0) + self.skill * z * volatility / math.sqrt(month) * year


def _out_of_order(returns: Returns) -> bool:
    index = returns.index if isinstance(returns, pd.DataFrame) else None
    return (
        isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and not index.is_monotonic_increasing
    )
