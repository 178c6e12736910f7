"""A tape that is written from Backtrader's feeds.

Reading the feeds only here keeps strategies and fills from the future that preloaded feeds hold,
and from mistaking a repeated bar for a new one.
"""

import math
from collections import Counter
from typing import Any

import numpy as np

from bt_robust.errors import DataError
from bt_robust.ledger.tape import Bars, Tape
from bt_robust.trading import internals
from bt_robust.trading.feed import MarketFeed
from bt_robust.validate import listing


class FeedTape(Tape):
    """The :class:`Tape` of ``feeds``. ``column`` maps the ``id`` of each feed to its column."""

    def __init__(self, feeds: list[Any]) -> None:
        tickers = [internals.name_of(feed) for feed in feeds]
        if twice := [name for name, count in Counter(tickers).items() if count > 1]:
            raise DataError(f"more than one feed is named {listing(twice)}")
        ours = [(col, feed) for col, feed in enumerate(feeds) if isinstance(feed, MarketFeed)]
        super().__init__(tickers, [(col, action) for col, feed in ours for action in feed.actions])
        self.feeds = feeds
        self.column = {id(feed): col for col, feed in enumerate(feeds)}
        # Stock feeds often fill volume with zeros. A zero means a halt once any volume is seen.
        self.zero_volume_halts = bool(ours)
        self._lines = {n: [getattr(f.lines, n) for f in feeds] for n in ("close", "volume")}
        self._lengths = np.zeros(len(feeds), dtype=int)
        self._clocks: list[tuple[Any, float]] = []

    def update(self) -> bool:
        """Show the feeds' new bar. False if they have none."""
        if self.bar < 0 and not self._clocks and all(map(_is_fixed, self.feeds)):
            self._clocks = self._write_all()
        if self._clocks:
            feed, length = self._clocks[self.bar + 1]
            arrived = len(feed) >= length
        else:
            arrived = self._read()
        if arrived:
            self.advance()
        return arrived

    def _write_all(self) -> list[tuple[Any, float]]:
        """Write every bar at once. Gives, for each, a feed that has it, and its length by then."""
        stamps = np.unique(np.concatenate([feed.bars["datetime"] for feed in self.feeds]))
        close, volume = np.full((2, len(stamps), len(self.feeds)), np.nan)
        clock, length = np.zeros((2, len(stamps)), dtype=int)
        for col, feed in enumerate(self.feeds):
            rows = stamps.searchsorted(feed.bars["datetime"])
            close[rows, col], volume[rows, col] = feed.bars["close"], feed.bars["volume"]
            clock[rows], length[rows] = col, np.arange(1, len(rows) + 1)
        self.write(Bars.daily(stamps, close, volume))
        clocks = zip((self.feeds[col] for col in clock), length.tolist(), strict=True)
        return [*clocks, (self.feeds[0], math.inf)]

    def _read(self) -> bool:
        """Write the bar that the feeds now show, if it is new."""
        lengths = internals.lengths(self._lines["close"])
        fresh = lengths > self._lengths
        if not fresh.any():
            return False
        self._lengths = lengths
        clock = self.feeds[int(fresh.argmax())]
        stamp = clock.lines.datetime[0]
        close = np.where(fresh, internals.current_values(self._lines["close"]), np.nan)
        volume = internals.current_values(self._lines["volume"])
        self.zero_volume_halts = self.zero_volume_halts or bool((volume[close > 0] > 0).any())
        self.write(Bars([internals.day_of(clock, stamp)], [stamp], close[None], volume[None]))
        return True

    def open_price(self, col: int) -> float:
        """This bar's open, or its close where no open was recorded."""
        price = self.feeds[col].lines.open[0]
        return float(price if price > 0 else self.close[col])


def _is_fixed(feed: Any) -> bool:
    """Whether Cerebro will stop at each of the daily bars that a feed holds now, and no others."""
    plain = type(feed) is MarketFeed and feed.p.tz is None and internals.loads_plainly(feed)
    return plain and not feed.getenvironment().p.oldsync
