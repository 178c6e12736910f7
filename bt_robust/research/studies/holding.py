"""What a share that is bought on one date is worth on later ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bt_robust.market import Market


@dataclass(frozen=True, eq=False)
class Holding:
    """Dates by tickers, from the purchase on, for each share bought.

    ``worth`` follows splits and rights, and ends in the payout of a delisting. ``dividends`` are
    summed, and kept as cash.
    """

    worth: pd.DataFrame
    dividends: pd.DataFrame

    @classmethod
    def of(cls, market: Market, first: int, last: int, study_conventions: bool) -> "Holding":
        """From the close of bar ``first`` to that of bar ``last``.

        The study knows only closes and splits, and counts shares as they are after the splits.
        """
        bars = slice(first, last + 1)
        close, ratios = market.last_close.iloc[bars], market.splits.iloc[bars]
        ratios = ratios * (1 if study_conventions else market.rights.iloc[bars])
        ratios.iloc[0] = 1.0
        shares = ratios.cumprod()
        if study_conventions:
            return cls(close * shares / shares.iloc[-1], shares * 0.0)
        paid = (market.dividends.iloc[bars] * shares).iloc[1:].reindex(close.index, fill_value=0.0)
        payout = (market.delistings.iloc[bars] * shares).ffill()
        return cls(payout.fillna(close * shares), paid.where(payout.shift().isna(), 0.0).cumsum())

    @property
    def price(self) -> pd.Series:
        """What a share cost."""
        return self.worth.iloc[0].rename("price")

    def gains(self, shares: pd.DataFrame, day: Any) -> pd.DataFrame:
        """The capital gain of these ``shares``, tickers by portfolios, at the close of ``day``."""
        change = self.worth.loc[: pd.Timestamp(day)].iloc[-1] - self.price
        return shares.mul(change[shares.index], axis=0) + 0.0  # no negative zeros

    def income(self, shares: pd.DataFrame, day: Any) -> pd.Series:
        """Each portfolio's dividends up to ``day``."""
        return self.dividends.loc[: pd.Timestamp(day)].iloc[-1][shares.index] @ shares

    def returns(self, weights: pd.DataFrame) -> pd.DataFrame:
        """The return since the purchase, dividends included: dates by portfolios."""
        growth = ((self.worth + self.dividends) / self.price)[weights.index]
        return (growth - 1) @ weights

    def average(self, tickers: pd.Index) -> pd.Series:
        """The mean change in these stocks' worth since the purchase."""
        return pd.Series(np.mean((self.worth / self.price)[tickers] - 1, axis=1))
