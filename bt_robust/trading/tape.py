"""What the feeds have shown so far, written down bar by bar.

Strategies and fills read only the tape, so they cannot see the future that preloaded feeds hold,
nor mistake a repeated bar for a new one.
"""

import datetime as dt
from collections import Counter
from typing import Any

import numpy as np

from bt_robust.errors import DataError
from bt_robust.trading import internals
from bt_robust.trading.feed import Action, MarketFeed
from bt_robust.validate import listing

NEVER = -(10**9)


class Tape:
    """Arrays have one entry for each feed. Bars are counted from 0 over all feeds together."""

    def __init__(self, feeds: list[Any]) -> None:
        self.feeds = feeds
        self.tickers = [internals.name_of(feed) for feed in feeds]
        if twice := [name for name, count in Counter(self.tickers).items() if count > 1]:
            raise DataError(f"more than one feed is named {listing(twice)}")
        self.column = {id(feed): col for col, feed in enumerate(feeds)}
        size = len(feeds)
        self.bar = -1
        self.stamp = 0.0
        self.date = dt.date.min
        self.close = np.full(size, np.nan)
        """The last known close."""
        self.previous = self.close
        self.volume = np.full(size, np.nan)
        self.traded = np.zeros(size, dtype=bool)
        self.first_bar = np.full(size, -NEVER)
        self.last_row = np.full(size, NEVER)
        self.last_trade = np.full(size, NEVER)
        self.actions: list[tuple[int, Action]] = []
        """This bar's corporate actions, with their columns."""

        self._lines = {n: [getattr(f.lines, n) for f in feeds] for n in ("close", "volume")}
        self._lengths = np.zeros(size, dtype=int)
        self._returns, self._trades = np.zeros((256, size)), np.zeros((256, size), dtype=bool)
        self._dates = np.zeros(256, dtype="datetime64[s]")
        ours = [(col, feed) for col, feed in enumerate(feeds) if isinstance(feed, MarketFeed)]
        coming = [(col, action) for col, feed in ours for action in feed.actions]
        self._coming = sorted(coming, key=lambda item: (item[1].stamp, item[0]), reverse=True)
        # Stock feeds often fill volume with zeros. A zero means a halt once any volume is seen.
        self._has_volume = bool(ours)

    def update(self) -> bool:
        """Record the feeds' new bar. False if they have none."""
        lengths = internals.lengths(self._lines["close"])
        fresh = lengths > self._lengths
        if not fresh.any():
            return False
        self._lengths, self.bar = lengths, self.bar + 1
        clock = self.feeds[int(fresh.argmax())]
        self.stamp = clock.lines.datetime[0]
        self.date = internals.day_of(clock, self.stamp)

        close = internals.current_values(self._lines["close"])
        self.volume = internals.current_values(self._lines["volume"])
        fresh &= close > 0
        self._has_volume = self._has_volume or bool((self.volume[fresh] > 0).any())
        self.traded = fresh & (self.volume != 0) if self._has_volume else fresh.copy()
        self.previous, self.close = self.close, np.where(fresh, close, self.close)
        gross = self.close / self.previous
        self.actions = []
        while self._coming and self._coming[-1][1].stamp <= self.stamp:
            col, action = self._coming.pop()
            self.actions.append((col, action))
            gross[col] *= (1 + action.dividend / self.close[col]) * action.split * action.rights
            self.traded[col] &= not action.delisting >= 0

        if self.bar == len(self._returns):
            self._returns = np.concatenate([self._returns, self._returns])
            self._trades = np.concatenate([self._trades, self._trades])
            self._dates = np.concatenate([self._dates, self._dates])
        self._dates[self.bar] = self.date
        self._returns[self.bar] = np.where(np.isnan(gross), 0.0, gross - 1)
        self._trades[self.bar] = self.traded
        self.first_bar[fresh & (self.last_row == NEVER)] = self.bar
        self.last_row[fresh] = self.last_trade[self.traded] = self.bar
        return True

    def window(self, length: int) -> tuple[np.ndarray, np.ndarray]:
        """The last ``length`` bars: adjusted returns (0 where unknown), and who traded."""
        rows = slice(self.bar + 1 - length, self.bar + 1)
        return self._returns[rows], self._trades[rows]

    def open_price(self, col: int) -> float:
        """This bar's open, or its close where no open was recorded."""
        price = self.feeds[col].lines.open[0]
        return float(price if price > 0 else self.close[col])

    def window_dates(self, length: int) -> np.ndarray:
        """The dates of the last ``length`` bars."""
        return self._dates[self.bar + 1 - length : self.bar + 1]
