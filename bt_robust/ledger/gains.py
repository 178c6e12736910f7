"""Capital gain by stock, from fills, corporate actions and closing prices."""

import datetime as dt
from bisect import bisect_left
from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import reduce
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.allocation.shares import tidy
from bt_robust.errors import SettingError
from bt_robust.ledger.records import CORRECTION, OPENING, PAYMENT, AppliedAction, Fill, Ledger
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
        if action.kind in (OPENING, CORRECTION):
            shares = tidy(action.shares_after - action.shares_before)
            self.trade([shares], [-action.cash / shares], averaged)
        elif action.kind == PAYMENT:
            self.dividends += action.cash
            self.fees += action.tax
        elif self.shares:
            self._follow(action, averaged)

    def _follow(self, action: AppliedAction, averaged: bool) -> None:
        part = self.shares / action.shares_before  # below 1 if strategies share the broker
        if action.kind == "dividend":
            self.dividends += part * action.cash
            self.fees += part * action.tax
            return
        for lot in self.lots:
            lot[:] = lot[0] * action.ratio, lot[1] / action.ratio
        sold = action.shares_before * action.ratio - action.shares_after
        if abs(sold) > 1e-9:
            self.trade([-part * sold], [action.cash / sold], averaged)
        self.shares = part * action.shares_after

    def trade(self, sizes: list[float], prices: list[float], averaged: bool) -> None:
        """Book trades of signed shares. Each closes the oldest lots first."""
        lots, realised = self.lots, self.realised
        size, paid = lots.popleft() if lots else (0.0, 0.0)  # the oldest lot
        for left, price in zip(sizes, prices, strict=True):
            while size * left < 0:
                if abs(left) < abs(size) - 1e-9:
                    realised -= left * (price - paid)
                    size += left
                    break
                realised += size * (price - paid)
                left = left + size if abs(left + size) > 1e-9 else 0.0
                size, paid = lots.popleft() if lots else (0.0, 0.0)
            else:  # what is left opens a position, or adds to one
                if not size:
                    size, paid = left, price
                elif averaged:
                    size, paid = size + left, (size * paid + left * price) / (size + left)
                elif left:
                    lots.append([left, price])
        if size:
            lots.appendleft([size, paid])
        self.realised, total = realised, sum(sizes, self.shares)
        if total % 1:  # fractions of shares leave binary noise
            total = reduce(lambda held, more: tidy(held + more), sizes, self.shares)
        self.shares = total


class GainBook:
    """Gains are before fees. The cost ``basis`` moves gain between realised and unrealised only.

    ``shares``, ``cost``, ``realised``, ``dividends`` and ``fees`` have an entry for each ticker.
    """

    def __init__(self, tickers: list[str], basis: str = "average") -> None:
        validate.choice("the cost basis", basis, choices("cost_basis"))
        self.tickers, self.basis = tickers, basis
        self._column = {ticker: col for col, ticker in enumerate(tickers)}
        self._stocks = [_Stock() for _ in tickers]
        self._totals = np.zeros((5, len(tickers)))
        self.shares, self.cost, self.realised, self.dividends, self.fees = self._totals
        self._close = np.zeros(len(tickers))
        self.dates: list[dt.date] = []
        self._marks: list[np.ndarray] = []

    def record(self, actions: Iterable[AppliedAction], fills: Iterable[Fill]) -> None:
        """Book events in order of date. On one date, actions come before fills."""
        self.book(Ledger(fills=list(fills), actions=list(actions)))

    def book(self, ledger: Ledger) -> None:
        """:meth:`record` a ledger's actions and fills, one stock at a time."""
        names, averaged = ledger.column("fills", "ticker").tolist(), self.basis == "average"
        cols = np.fromiter(map(self._column.__getitem__, names), int)
        order = np.lexsort((dates := ledger.column("fills", "date"), cols))
        starts = cols[order].searchsorted(np.arange(len(self.tickers) + 1)).tolist()
        shares, prices, fees = (
            ledger.column("fills", name)[order].tolist() for name in ("shares", "price", "fee")
        )
        acted, dates = defaultdict(list), dates[order]
        for action in sorted(ledger.actions, key=attrgetter("date")):
            acted[self._column[action.ticker]].append(action)
        for col in {*acted, *np.diff(starts).nonzero()[0].tolist()}:
            stock, first, end = self._stocks[col], starts[col], starts[col + 1]
            stock.fees = sum(fees[first:end], stock.fees)
            for action in acted[col]:
                stop = bisect_left(dates, action.date.toordinal(), first, end)
                stock.trade(shares[first:stop], prices[first:stop], averaged)
                stock.act(action, averaged)
                first = stop
            stock.trade(shares[first:end], prices[first:end], averaged)
            self._totals[:, col] = stock.totals()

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
        return pd.DataFrame(self._gains(date), pd.Index(self.tickers, name="ticker"))

    def by_stock(self) -> pd.DataFrame:
        """The final gains, dividends, fees and shares of every stock that was ever held."""
        columns = self._gains() | {
            "dividends": self.dividends,
            "fees": self.fees,
            "shares": self.shares,
        }
        table = np.column_stack([*columns.values()])
        held = (table != 0).any(axis=1)
        return pd.DataFrame(table[held], pd.Index(self.tickers, name="ticker")[held], list(columns))

    def _gains(self, date: Any = None) -> dict[str, np.ndarray]:
        day = dt.date.max if date is None else validate.day("date", date)
        known = sum(marked <= day for marked in self.dates)
        if not known:
            raise SettingError(f"there is no capital gain on {date}: that is before the first bar")
        realised, unrealised, value = self._marks[known - 1]
        columns = {"realised": realised, "unrealised": unrealised}
        return columns | {"capital_gain": realised + unrealised, "value": value}
