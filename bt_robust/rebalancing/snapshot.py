"""What a strategy is handed at a rebalance: the past, and nothing else."""

import datetime as dt
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bt_robust.allocation.costs import Costs
from bt_robust.display import Brief
from bt_robust.uncertainty.returns import periods_per_year

if TYPE_CHECKING:
    from bt_robust.optimize import Constraint
    from bt_robust.rebalancing.loss_bound import LossBound, Risk


def pace(days: np.ndarray) -> float:
    """Bars for each calendar day, among bars on these day numbers."""
    return (len(days) - 1) / max(days.item(-1) - days.item(0), 1) if len(days) > 1 else 1.0  # type: ignore[no-any-return]


@dataclass(frozen=True, eq=False, repr=False)
class Snapshot(Brief):
    """The market and the portfolio at the deciding close.

    ``holdings`` has the weight of each stock held, which is negative for a short. Those in
    ``frozen`` cannot trade and will be kept.
    ``left_out`` gives the reason for each stock that may not be bought. ``costs`` are the
    broker's, ``cash_rate`` is annual or None, and ``holding_period`` is the expected number of bars
    to the next rebalance.
    """

    date: dt.date
    value: float
    holdings: dict[str, float]
    frozen: list[str]
    left_out: dict[str, str]
    _tickers: pd.Index
    _eligible: np.ndarray
    _returns: np.ndarray
    _close: np.ndarray
    _dates: np.ndarray
    _ticker_list: list[str] | None = None
    """``_tickers`` again, since a list is far quicker to read one by one."""
    _turnover: np.ndarray | None = None
    _reserve: float = 0.0
    """The share of the account that the last rebalance kept in cash for a loss limit."""
    costs: Costs = field(default_factory=Costs, repr=False)
    cash_rate: float | None = field(default=None, repr=False)
    holding_period: float = field(default=1.0, repr=False)
    _buy_only: bool = False
    _first: bool = False
    """Whether the strategy has not rebalanced before."""
    _loss_limit: "tuple[LossBound, Risk] | None" = None
    _constraints: "tuple[Constraint, ...]" = ()
    """The plan's leverage and the account's terms for borrowing, which join any optimiser's."""
    _net: float = 1.0
    _offered: pd.Index | None = None
    """:attr:`tickers` again. Snapshots share it, since a new index is slow to make and to check."""

    @property
    def all_tickers(self) -> list[str]:
        """Every stock in the prices, whether or not it may be bought."""
        return self._ticker_list or self._tickers.tolist()

    @property
    def free(self) -> float:
        """The share of the account to invest beside frozen holdings: of 1, or of any ``net``."""
        return max(self._net - sum(self.holdings[ticker] for ticker in self.frozen), 0)

    @cached_property
    def tickers(self) -> list[str]:
        """The stocks that may be bought."""
        return list(compress(self.all_tickers, self._eligible.tolist()))

    @cached_property
    def returns(self) -> pd.DataFrame:
        """Their simple returns over the lookback, adjusted for corporate actions."""
        return self._frame(self._eligible)

    @cached_property
    def returns_with_frozen(self) -> pd.DataFrame:
        """The same, with the frozen holdings, for optimising around them."""
        return self.returns_with(self.frozen)

    def returns_with(self, others: Collection[str]) -> pd.DataFrame:
        """The same, with these other stocks."""
        return self._frame(self._eligible | self._tickers.isin(others)) if others else self.returns

    @cached_property
    def usual_volume(self) -> dict[str, float]:
        """The median value traded in the last 20 bars, as a share of the portfolio's value.

        A stock whose volume is unknown is not in it.
        """
        usual = pd.DataFrame(self._turnover, columns=self._tickers).median() / self.value
        return dict(usual.dropna().items())

    @cached_property
    def prices(self) -> pd.Series:
        """Their last closes, as traded."""
        return pd.Series(self._close[self._eligible], self._names(self._eligible))

    @property
    def bars_a_day(self) -> float:
        """Bars for each calendar day, over the lookback."""
        return pace(self._dates.astype("datetime64[D]").view(np.int64))

    @cached_property
    def periods_per_year(self) -> float:
        """The bars in a year, by which yearly figures are divided."""
        return periods_per_year(self._dates)

    def _frame(self, columns: np.ndarray) -> pd.DataFrame:
        index = pd.DatetimeIndex(self._dates, copy=False)
        return pd.DataFrame(self._returns[:, columns], index, self._names(columns), copy=False)

    def _names(self, columns: np.ndarray) -> pd.Index:
        if columns is self._eligible and self._offered is not None:
            return self._offered.view()
        return self._tickers[columns]
