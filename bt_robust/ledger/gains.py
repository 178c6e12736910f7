"""Capital gain by stock, from fills, corporate actions and closing prices."""

import datetime as dt
from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.errors import SettingError
from bt_robust.ledger.records import AppliedAction, Fill

COST_BASES = ("average", "fifo")


class GainBook:
    """Gains are before fees. The cost ``basis`` moves gain between realised and unrealised only."""

    def __init__(self, tickers: list[str], basis: str = "average") -> None:
        validate.choice("the cost basis", basis, COST_BASES)
        self.tickers, self.basis = tickers, basis
        self._column = {ticker: col for col, ticker in enumerate(tickers)}
        self._lots: list[deque[list[float]]] = [deque() for _ in tickers]
        self.shares, self.cost, self.realised, self.dividends, self.fees = np.zeros(
            (5, len(tickers))
        )
        self._close = np.zeros(len(tickers))
        self.dates: list[dt.date] = []
        self._marks: list[np.ndarray] = []

    def record(self, actions: Iterable[AppliedAction], fills: Iterable[Fill]) -> None:
        """Book events in order of date. On one date, actions come before fills."""
        events: list[AppliedAction | Fill] = [*actions, *fills]
        for event in sorted(events, key=lambda event: event.date):
            col = self._column[event.ticker]
            if isinstance(event, Fill):
                self.fees[col] += event.fee
                self._trade(col, event.shares, event.price)
            elif self.shares[col]:
                self._act(col, event)

    def _act(self, col: int, action: AppliedAction) -> None:
        part = self.shares[col] / action.shares_before  # below 1 if strategies share the broker
        if action.kind == "dividend":
            self.dividends[col] += part * action.cash
            return
        for lot in self._lots[col]:
            lot[:] = lot[0] * action.ratio, lot[1] / action.ratio
        sold = action.shares_before * action.ratio - action.shares_after
        if abs(sold) > 1e-9:
            self._trade(col, -part * sold, action.cash / sold)
        self.shares[col] = part * action.shares_after

    def _trade(self, col: int, shares: float, price: float) -> None:
        lots, left = self._lots[col], shares
        while lots and abs(left) > 1e-9 and lots[0][0] * left < 0:
            closed = min(abs(left), abs(lots[0][0])) * (1 if left < 0 else -1)
            self.realised[col] += closed * (price - lots[0][1])
            lots[0][0] -= closed
            left += closed
            if abs(lots[0][0]) < 1e-9:
                lots.popleft()
        if abs(left) > 1e-9 and lots and self.basis == "average":
            size, paid = lots[0]
            lots[0] = [size + left, (size * paid + left * price) / (size + left)]
        elif abs(left) > 1e-9:
            lots.append([left, price])
        self.shares[col] += shares
        self.cost[col] = sum(size * paid for size, paid in lots)

    def mark(self, date: dt.date, close: np.ndarray) -> None:
        """Value the holdings at a day's closes. Where one is NaN, the last known stands."""
        self._close = np.where(close > 0, close, self._close)
        value = self.shares * self._close
        if self.dates and self.dates[-1] == date:  # of several bars a day, the last counts
            del self.dates[-1], self._marks[-1]
        self.dates.append(date)
        self._marks.append(np.array([self.realised, value - self.cost, value]))

    def history(self, what: str) -> pd.DataFrame:
        """Dates by tickers of the "realised" gain, the "unrealised" gain or the "value" held."""
        row = ("realised", "unrealised", "value").index(what)
        values = np.array([mark[row] for mark in self._marks]).reshape(-1, len(self.tickers))
        return pd.DataFrame(values, pd.DatetimeIndex(self.dates, name="date"), self.tickers)

    def on(self, date: Any = None) -> pd.DataFrame:
        """Each stock's gains at the last close not after ``date``, by default the last of all."""
        day = dt.date.max if date is None else validate.day("date", date)
        known = sum(marked <= day for marked in self.dates)
        if not known:
            raise SettingError(f"there is no capital gain on {date}: that is before the first bar")
        realised, unrealised, value = self._marks[known - 1]
        columns = {"realised": realised, "unrealised": unrealised}
        return pd.DataFrame(
            {**columns, "capital_gain": realised + unrealised, "value": value},
            pd.Index(self.tickers, name="ticker"),
        )

    def by_stock(self) -> pd.DataFrame:
        """The final gains, dividends, fees and shares of every stock that was ever held."""
        table = self.on().assign(dividends=self.dividends, fees=self.fees, shares=self.shares)
        return table[(table != 0).any(axis=1)]
