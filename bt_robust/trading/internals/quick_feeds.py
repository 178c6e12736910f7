"""Feeds that are quick to read and to step through, which Cerebro does on every bar."""

import datetime as dt
import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import backtrader as bt

_datetime_of = lru_cache(maxsize=8)(bt.num2date)
"""The broker converts a bar's time stamp several times for each order and each holding."""


class QuickLine(bt.LineBuffer):
    """A line that keeps its position in slots, and reads it without the ``idx`` property."""

    __slots__ = ("_idx", "array", "lencount")

    def __getitem__(self, ago: int) -> Any:
        return self.array[self._idx + ago]

    def datetime(self, ago: int = 0, tz: Any = None, naive: bool = True) -> dt.datetime:
        stamp, zone = self.array[self._idx + ago], tz or self._tz
        return _datetime_of(stamp) if zone is None else bt.num2date(stamp, zone, naive)  # type: ignore[no-any-return]


class QuickFeed(bt.feed.DataBase):
    """A feed with quick steps through preloaded bars.

    The stock ones also keep ``tick_*`` copies of every line, which only replayed data needs.
    ``before_run`` is called with the Cerebro once its strategies are built, perhaps repeatedly.
    """

    before_run: Callable[[Any], None] | None = None

    def __init__(self) -> None:
        super().__init__()
        # Backtrader finds ``feed.close`` and the like only after a failed lookup.
        for name in self.getlinealiases():
            setattr(self, name, getattr(self.lines, name))

    def _stage2(self) -> None:
        # Nothing else tells a feed of that moment, which is the last to change how the run goes.
        super()._stage2()
        if self.before_run is not None:
            self.before_run(self.getenvironment())

    def advance_peek(self) -> float:
        line = self.datetime
        more = line.lencount < len(line.array) - line.extension
        return line.array[line._idx + 1] if more else math.inf  # type: ignore[no-any-return]

    def advance(self, size: int = 1, datamaster: Any = None, ticks: bool = True) -> None:
        if datamaster is None:
            _advance(self.lines.lines, size)
        else:
            super().advance(size, datamaster, ticks)

    def __len__(self) -> int:
        return self.close.lencount  # type: ignore[no-any-return]


def _make_lines(lines: Any) -> None:
    lines.lines = [QuickLine() for _ in lines.getlinealiases()]


QuickFeed.lines.__init__ = _make_lines  # the metaclass has no option for the class of a line


def step_together(cerebro: Any) -> None:
    """Have a ``runonce`` run take one step for all quick feeds that have the same dates."""
    if type(cerebro)._runonce is bt.Cerebro._runonce:
        cerebro._runonce = partial(_run_in_groups, cerebro)


def _run_in_groups(cerebro: Any, strategies: list[Any]) -> None:
    del cerebro._runonce
    bt.Cerebro._runonce(_GroupedCerebro(cerebro), strategies)


class _GroupedCerebro:
    """A Cerebro as its ``runonce`` loop sees it, with groups in place of its quick feeds."""

    def __init__(self, cerebro: Any) -> None:
        self.cerebro = cerebro
        groups: dict[bytes, list[QuickFeed]] = {}
        self.datas = [feed for feed in cerebro.datas if not isinstance(feed, QuickFeed)]
        for feed in cerebro.datas:
            if isinstance(feed, QuickFeed):
                groups.setdefault(feed.datetime.array.tobytes(), []).append(feed)
        self.datas += map(_Group, groups.values())
        for name in ("p", "_check_timers", "_brokernotify", "_next_writers"):  # read on every bar
            setattr(self, name, getattr(cerebro, name))

    @property
    def _event_stop(self) -> bool:
        return bool(self.cerebro._event_stop)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.cerebro, name)


class _Group:
    """Quick feeds with the same dates, which step as one feed."""

    def __init__(self, feeds: list[QuickFeed]) -> None:
        self._timeframe, self._compression = feeds[0]._timeframe, feeds[0]._compression
        self.advance_peek = feeds[0].advance_peek
        self.advance = partial(_advance, [line for feed in feeds for line in feed.lines.lines], 1)


def _advance(lines: list[Any], size: int) -> None:
    """Move lines that are all on the same bar."""
    index, length = lines[0]._idx + size, lines[0].lencount + size
    for line in lines:
        line._idx = index
        line.lencount = length
