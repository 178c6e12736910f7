"""A tape that is written from Backtrader's feeds, one bar at a time.

Reading the feeds only here keeps strategies and fills from the future that preloaded feeds hold,
and from mistaking a repeated bar for a new one.
"""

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

    def update(self) -> bool:
        """Write and show the feeds' new bar. False if they have none."""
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
        self.advance()
        return True

    def open_price(self, col: int) -> float:
        """This bar's open, or its close where no open was recorded."""
        price = self.feeds[col].lines.open[0]
        return float(price if price > 0 else self.close[col])
