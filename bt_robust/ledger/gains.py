"""Capital gain by stock, from fills, corporate actions and closing prices."""

import datetime as dt
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.allocation.shares import tidy
from bt_robust.errors import SettingError
from bt_robust.ledger.records import CORRECTION, OPENING, PAYMENT, AppliedAction, Fill
from bt_robust.ledger.valuation import position_values
from bt_robust.options import choices


@dataclass(slots=True)
class _Stock:
    """One stock's running totals. ``lots`` are the open purchases, each [shares, price]."""

    shares: float = 0.0
    realised: float = 0.0
    dividends: float = 0.0
    fees: float = 0.0
    lots: deque[list[float]] = field(default_factory=deque)

    def totals(self) -> tuple[float, ...]:
        cost = sum(size * paid for size, paid in self.lots)
        return self.shares, cost, self.realised, self.dividends, self.fees

    def act(self, action: AppliedAction, averaged: bool) -> None:
        part = self.shares / action.shares_before  # below 1 if strategies share the broker
        if action.kind == "dividend":
            self.dividends += part * action.cash
            self.fees += part * action.tax
            return
        for lot in self.lots:
            lot[:] = lot[0] * action.ratio, lot[1] / action.ratio
        sold = action.shares_before * action.ratio - action.shares_after
        if abs(sold) > 1e-9:
            self.trade(-part * sold, action.cash / sold, averaged)
        self.shares = part * action.shares_after

    def trade(self, shares: float, price: float, averaged: bool) -> None:
        lots, left = self.lots, shares
        while lots and lots[0][0] * left < 0 and abs(left) > 1e-9:
            oldest = lots[0]
            closed = -left if abs(left) < abs(oldest[0]) else oldest[0]
            self.realised += closed * (price - oldest[1])
            oldest[0] -= closed
            left += closed
            if abs(oldest[0]) < 1e-9:
                lots.popleft()
        if abs(left) > 1e-9:
            if lots and averaged:
                size, paid = lots[0]
                lots[0] = [size + left, (size * paid + left * price) / (size + left)]
            else:
                lots.append([left, price])
        self.shares = tidy(self.shares + shares)


class GainBook:
    """Gains are before fees. The cost ``basis`` moves gain between realised and unrealised only.

    ``shares``, ``cost``, ``realised``, ``dividends`` and ``fees`` have an entry for each ticker.
    """

    def __init__(self, tickers: list[str], basis: str = "average") -> None:
        validate.choice("the cost basis", basis, choices("cost_basis"))
        self.tickers, self.basis = tickers, basis
        self._column = {ticker: col for col, ticker in enumerate(tickers)}
        self._stocks = {ticker: _Stock() for ticker in tickers}
        self._totals = np.zeros((5, len(tickers)))
        self.shares, self.cost, self.realised, self.dividends, self.fees = self._totals
        self._close = np.zeros(len(tickers))
        self.dates: list[dt.date] = []
        self._marks: list[np.ndarray] = []

    def record(self, actions: Iterable[AppliedAction], fills: Iterable[Fill]) -> None:
        """Book events in order of date. On one date, actions come before fills."""
        events: list[AppliedAction | Fill] = [*actions, *fills]
        averaged, stocks = self.basis == "average", self._stocks
        for event in sorted(events, key=attrgetter("date")):
            stock = stocks[event.ticker]
            if isinstance(event, Fill):
                stock.fees += event.fee
                stock.trade(event.shares, event.price, averaged)
            elif event.kind in (OPENING, CORRECTION):
                shares = tidy(event.shares_after - event.shares_before)
                stock.trade(shares, -event.cash / shares, averaged)
            elif event.kind == PAYMENT:
                stock.dividends += event.cash
                stock.fees += event.tax
            elif stock.shares:
                stock.act(event, averaged)
        for ticker in set(map(attrgetter("ticker"), events)):
            self._totals[:, self._column[ticker]] = stocks[ticker].totals()

    def mark(self, date: dt.date, close: np.ndarray) -> None:
        """Value the holdings at a day's closes. Where one is NaN, the last known stands."""
        self._close = np.where(close > 0, close, self._close)
        value = position_values(self.shares, self._close)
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
