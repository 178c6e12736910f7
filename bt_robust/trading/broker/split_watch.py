"""Noticing when a strategy, an indicator or an analyzer takes a split for a change in price."""

import math
from typing import TYPE_CHECKING, Any

import backtrader as bt

from bt_robust.market.model import PRICES
from bt_robust.trading.internals import bt_strategy
from bt_robust.trading.internals.quick_feeds import QuickLine

if TYPE_CHECKING:
    from bt_robust.trading.broker.takeover import Clearing

NOTICEABLE = 0.02
"""A smaller change in the number of shares is lost in a day's ordinary move."""


class SplitWatch:
    """Warns on an account's behalf. Tell it of each split that a feed shows as a jump."""

    def __init__(self, account: "Clearing") -> None:
        self.account = account
        self._watched: dict[int, Any] = {}
        self._early: list[tuple[Any, int, str, str]] = []

    def split(self, col: int, ratio: float) -> None:
        """Look for whatever will read across a split on the tape's current bar."""
        tape, feed = self.account.tape, self.account.tape.feeds[col]
        if abs(math.log(ratio)) < NOTICEABLE or len(feed) < 2:
            return
        what = f"the split of {tape.tickers[col]} on {tape.date}"
        lines = [getattr(feed.lines, name) for name in (*PRICES, "volume")]
        if feed.resampling and not feed.replaying:
            self._warn("a resampled bar", what)
        for strategy in self.account.broker.cerebro.runningstrats:
            period, name = bt_strategy.lookback_on(strategy, feed, lines)
            if period > 1:
                self._early.append((feed, len(feed) + period - 1, f"the indicator {name}", what))
            for each in bt_strategy.watchers_of(strategy):
                lists_fills = isinstance(each, bt.analyzers.Transactions) and self.account.held(col)
                if lists_fills or id(getattr(each.p, "data", None)) in map(id, (feed, *lines)):
                    self._warn(f"the analyzer {type(each).__name__}", what)
        for line in lines:
            if type(line) is QuickLine:
                line.__class__, self._watched[id(line)] = _WatchedLine, line
            line.watch = (self, len(feed), what)

    def on_bar(self) -> None:
        """Warn of the indicators that still span a split once the strategy may trade."""
        if self._early and self.account.tape.date >= self.account.opens:
            for feed, until, who, what in self._early:
                if len(feed) < until:
                    self._warn(who, what)
            self._early = []

    def release(self) -> None:
        """Give the lines back as they were."""
        for line in self._watched.values():
            line.__class__ = QuickLine
            del line.watch
        self._watched = {}

    def _warn(self, who: str, what: str) -> None:
        if self.account.tape.date >= self.account.opens:
            self.account.warn(
                f"prices as traded were read across a split: {who} did so at {what}; run on "
                "adjusted prices (--adjusted, adjusted=True), or read the feed's adj_close"
            )


class _WatchedLine(QuickLine):
    """A line that tells of a look back past its latest split."""

    watch: tuple[SplitWatch, int, str]

    def __getitem__(self, ago: int) -> Any:
        if ago < 0:
            self._check(ago)
        return super().__getitem__(ago)

    def get(self, ago: int = 0, size: int = 1) -> Any:
        self._check(ago - size + 1)
        return super().get(ago, size)

    def _check(self, ago: int) -> None:
        watch, length, what = self.watch
        if len(self) + ago < length:
            watch._warn("a look at earlier bars", what)
