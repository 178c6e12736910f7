"""Which of the feeds' rows make one bar.

Cerebro takes a step for each distinct time stamp, and for each arrival of a live feed. So a day
can take several steps: CSV feeds stamp it 23:59, and DataFrame feeds 00:00.
"""

import datetime as dt
import math
from functools import cached_property
from typing import Any

import backtrader as bt
import numpy as np

from bt_robust.trading.feeds.market_feed import MarketFeed
from bt_robust.trading.internals import bt_feeds

PATIENCE = 3
"""A live feed is waited for until it has missed this many bars, which spans a weekend."""


def align_days(feeds: list[Any]) -> None:
    """Move preloaded daily bars of several time zones into their own date in UTC.

    Midnight in Jakarta is 17:00 of the day before, so Cerebro would deliver that bar before the
    previous day's bar of a CSV feed.
    """
    zones = [bt_feeds.zone_of(feed) for feed in feeds]
    for feed, zone in zip(feeds, zones, strict=True) if len(set(map(str, zones))) > 1 else ():
        if zone is not None and bt_feeds.timeframe_of(feed) >= bt.TimeFrame.Days:
            stamps = feed.lines.datetime.array
            days = [bt.num2date(stamp, tz=zone).toordinal() for stamp in stamps if stamp > 0]
            for at, day in enumerate(days) if len(set(days)) == len(days) else ():
                stamps[at] = min(max(stamps[at], day), day + 0.9999)


class Periods:
    """Follows the current bar of ``feeds``: its ``date``, its ``stamp``, and who has given a row.

    Only the feeds marked in ``setters`` begin a bar, or are waited for. ``overtaken`` names a
    feed whose row was still to come when the next bar began, if there has been one.
    """

    overtaken = ""

    def __init__(self, feeds: list[Any]) -> None:
        self.feeds, self.setters = feeds, np.ones(len(feeds), dtype=bool)
        self.date, self.stamp, self._period = dt.date.min, 0.0, -math.inf
        self._present = np.zeros(len(feeds), dtype=bool)
        self._missed = np.zeros(len(feeds), dtype=int)
        self._coming = ""

    def ignore(self, barred: np.ndarray) -> None:
        """Let these feeds make no bars. A Market's do, since its dates are the array driver's."""
        self.setters = ~barred | [isinstance(feed, MarketFeed) for feed in self.feeds]

    def take(
        self, changed: np.ndarray, grown: np.ndarray, stamps: np.ndarray
    ) -> tuple[bool, np.ndarray]:
        """Whether this step begins a bar, and which of the ``changed`` feeds' rows belong to it.

        ``grown`` marks the new rows among them. A feed's second row always begins a bar, whatever
        timeframe the feed claims.
        """
        cols = changed.nonzero()[0].tolist()
        periods, found = np.full(len(changed), math.inf), {}
        for col, stamp in zip(cols, stamps[cols].tolist(), strict=True):
            if (key := (stamp, id(self._zones[col]))) not in found:
                found[key] = self._period_of(col, stamp)
            periods[col] = found[key]
        leading, begins = changed & self.setters, False
        if leading.any():
            col = int(np.where(leading, periods, -math.inf).argmax())
            begins = bool(periods[col] > self._period or (leading & grown & self._present).any())
            if periods[col] > self._period and self._coming:
                self.overtaken = self._coming
            if begins:
                self._missed = np.where(self._present, 0, self._missed + 1)
                self._present[:] = False
            self._period = max(self._period, periods[col])
            self.date = max(self.date, bt_feeds.day_of(self.feeds[col], stamps[col]))
            self.stamp = max(self.stamp, float(stamps[col]))
        self._present |= periods == self._period
        return begins, periods <= self._period

    def awaits_rows(self) -> bool:
        """Whether some feed is still to give its row of this bar."""
        self._coming = ""
        for col in (self.setters & ~self._present).nonzero()[0].tolist():
            feed = self.feeds[col]
            if (coming := feed.advance_peek()) < math.inf:  # only its time is read
                if self._period_of(col, coming) <= self._period:
                    self._coming = "" if feed.islive() else bt_feeds.name_of(feed)
                    return not feed.getenvironment().p.oldsync  # which takes one step a bar
            elif feed.islive() and self._missed[col] < PATIENCE:
                return True
        return False

    @cached_property
    def _zones(self) -> list[Any]:
        return [bt_feeds.zone_of(feed) for feed in self.feeds]

    @cached_property
    def _timeframe(self) -> int:
        return min(bt_feeds.timeframe_of(self.feeds[col]) for col in self.setters.nonzero()[0])

    def _period_of(self, col: int, stamp: float) -> float:
        """A number that rises with time, and is the same for all stamps of one period."""
        frame, frames = self._timeframe, bt.TimeFrame
        if frame < frames.Days:
            each_day = {frames.Minutes: 1440, frames.Seconds: 86_400}.get(frame)
            return stamp if each_day is None else round(stamp * each_day)
        day = bt.num2date(stamp, tz=self._zones[col])
        if frame == frames.Weeks:
            return int(day.toordinal() - day.weekday())
        months = {frames.Months: 12 * day.year + day.month, frames.Years: day.year}
        return int(months.get(frame, day.toordinal()))
