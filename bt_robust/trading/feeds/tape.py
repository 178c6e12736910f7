"""A tape that is written from Backtrader's feeds.

Reading the feeds only here keeps strategies and fills from the future that preloaded feeds hold,
and from mistaking a repeated bar for a new one.
"""

import math
from collections import Counter
from typing import Any

import numpy as np

from bt_robust.errors import DataError
from bt_robust.ledger.tape import Bars, Tape, shapes_of
from bt_robust.market.model import PRICES
from bt_robust.market.volume import VolumeRecord
from bt_robust.trading.feeds.market_feed import MarketFeed, exchange_of
from bt_robust.trading.feeds.periods import Periods
from bt_robust.trading.internals import bt_feeds
from bt_robust.validate import listing


class FeedTape(Tape):
    """The :class:`Tape` of ``feeds``. ``column`` maps the ``id`` of each feed to its column.

    A bar is a trading period, whose rows may come in several of Cerebro's steps. It is shown from
    the first, and amended by the rest. Prices and volumes are as traded, whatever the feeds show.
    """

    zero_volume_halts = True
    """A zero in :attr:`volume` is a halt. One that a feed gives for "unknown" is NaN there."""

    def __init__(self, feeds: list[Any]) -> None:
        tickers = [bt_feeds.name_of(feed) for feed in feeds]
        if twice := [name for name, count in Counter(tickers).items() if count > 1]:
            raise DataError(f"more than one feed is named {listing(twice)}")
        ours = [(col, feed) for col, feed in enumerate(feeds) if isinstance(feed, MarketFeed)]
        actions = [(col, action) for col, feed in ours for action in feed.actions]
        exchanges = [exchange_of(feed) for feed in feeds]
        super().__init__(tickers, actions, foreign=[bool(e and e.foreign) for e in exchanges])
        if len(homes := sorted({each.currency for each in exchanges if each})) > 1:
            raise DataError(
                f"the feeds were converted to {listing(homes)}; an account has one currency"
            )
        self.currency = homes[0] if homes else None
        self._converted = [(col, feed) for col, feed in ours if feed.exchange]
        self.feeds = feeds
        self.column = {id(feed): col for col, feed in enumerate(feeds)}
        self.periods = Periods(feeds)
        self.fresh = np.ones(len(feeds), dtype=bool)
        """Which feeds gave a new row, or more of their last one, in this step."""
        self.extended = ~self.fresh
        """Which of those gave more of their last row, as a replayed feed does."""
        self.completed = False
        """Whether this step brought the last rows that the bar was waiting for."""
        self._ours = np.array([isinstance(feed, MarketFeed) for feed in feeds])
        self._adjusted = [(col, feed) for col, feed in ours if feed.adjusted]
        names = ("datetime", *PRICES, "volume")
        self._lines = {name: [getattr(feed.lines, name) for feed in feeds] for name in names}
        self._lengths, self._stamps = np.zeros((2, len(feeds)))
        self._rows = np.empty((len(names) - 1, len(feeds)))
        self._volumes = VolumeRecord(len(feeds))
        self._clocks: list[tuple[Any, float]] = []

    def update(self) -> bool:
        """Take in what the feeds have brought. True if that begins a new bar."""
        if self.bar < 0 and not self._clocks and all(map(_is_fixed, self.feeds)):
            self._clocks = self._write_all()
        if not self._clocks:
            return self._read()
        self.completed = self.is_behind()
        if self.completed:
            self.advance()
            self.fresh = self.last_row == self.bar
        else:
            self.fresh = self.extended
        return self.completed

    def is_behind(self) -> bool:
        """Whether the feeds are ahead of the tape, as in a timer that cheats."""
        if self._clocks:
            feed, length = self._clocks[self.bar + 1]
            return len(feed) >= length
        stamps = bt_feeds.current_values(self._lines["datetime"])
        return bool((stamps > self._stamps)[self.periods.setters].any())

    def rates_on(self, stamps: Any) -> np.ndarray | None:
        """The ``rates`` of :class:`Bars` for these times."""
        if not self._converted:
            return None
        rates = np.ones((len(stamps), len(self.feeds)))
        for col, feed in self._converted:
            rates[:, col] = feed.rate(stamps)
        return rates

    def _write_all(self) -> list[tuple[Any, float]]:
        """Write every bar at once. Gives, for each, a feed that has it, and its length by then."""
        stamps = np.unique(np.concatenate([feed.bars["datetime"] for feed in self.feeds]))
        close, volume = np.full((2, len(stamps), len(self.feeds)), np.nan)
        shapes = np.zeros(close.shape, dtype=np.uint8)
        clock, length = np.zeros((2, len(stamps)), dtype=int)
        for col, feed in enumerate(self.feeds):
            rows = stamps.searchsorted(feed.bars["datetime"])
            close[rows, col], volume[rows, col] = feed.bars["close"], feed.bars["volume"]
            shapes[rows, col] = feed.shapes
            clock[rows], length[rows] = col, np.arange(1, len(rows) + 1)
        self.write(Bars.daily(stamps, close, volume, shapes, self.rates_on(stamps)))
        clocks = zip((self.feeds[col] for col in clock), length.tolist(), strict=True)
        return [*clocks, (self.feeds[0], math.inf)]

    def _read(self) -> bool:
        """Write the rows that the feeds now show, as a new bar or into the current one."""
        lengths = bt_feeds.lengths(self._lines["close"])
        stamps = bt_feeds.current_values(self._lines["datetime"])
        grown = lengths > self._lengths
        begins, self.fresh = self.periods.take(grown | (stamps > self._stamps), grown, stamps)
        self.extended, self.completed, fresh = self.fresh & ~grown, False, self.fresh
        if not fresh.any():
            return False
        self._lengths[fresh], self._stamps[fresh] = lengths[fresh], stamps[fresh]

        rows = np.array([bt_feeds.current_values(self._lines[n]) for n in (*PRICES, "volume")])
        for col, feed in self._adjusted:
            rows[:-1, col] /= (scale := feed.scale(stamps[col]))
            rows[-1, col] *= scale
        rows[:, ~fresh] = np.nan if begins else self._rows[:, ~fresh]
        self._rows, close, volume = rows, rows[3:4], rows[4:]
        volume = np.where(self._ours, volume, self._volumes.known(close, volume))
        date, stamp = self.periods.date, self.periods.stamp
        bar = Bars(
            [date], [stamp], close, volume, shapes_of(*rows[:4, None]), self.rates_on([stamp])
        )
        if begins:
            self.write(bar)
            self.advance()
        else:
            self.amend(bar)
        waited = begins or not self.complete
        self.complete = not (waited and self.periods.awaits_rows())
        self.completed = waited and self.complete
        return begins

    def open_price(self, col: int) -> float:
        """This bar's open, or its close where no open was recorded."""
        feed = self.feeds[col]
        price = feed.tick_open if feed.replaying else feed.open[0]
        if not price > 0:
            return float(self.close[col])
        return float(price / feed.scale(feed.datetime[0]) if self._ours[col] else price)


def _is_fixed(feed: Any) -> bool:
    """Whether Cerebro will stop at each of the daily bars that a feed holds now, and no others."""
    plain = type(feed) is MarketFeed and feed.p.tz is None and bt_feeds.loads_plainly(feed)
    return plain and not feed.getenvironment().p.oldsync
