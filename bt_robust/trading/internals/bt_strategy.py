"""A running Backtrader strategy: its steps, notifications, indicators and trades."""

import copy
from collections import deque
from collections.abc import Iterator
from typing import Any

import backtrader as bt


class SteppedStrategy(bt.Strategy):
    """Knows how far Cerebro's step has come. Timers fire before a strategy's own part of it."""

    _in_step = _step_notified = False

    def _after_broker_step(self) -> None:
        """Called once the broker and the indicators have had this step's bars."""

    def _after_stop(self) -> None:
        """Called after ``stop``, which a subclass may well replace."""

    def _stop(self) -> None:
        super()._stop()
        self._after_stop()

    def _getminperstatus(self) -> int:
        # Only the sign is used, and it stays negative once every feed has enough bars.
        status = self._minperstatus
        return status if status < 0 else super()._getminperstatus()  # type: ignore[no-any-return]

    def _notify(self, **quick: Any) -> None:
        if not quick:
            self._in_step = True
            self._after_broker_step()
        super()._notify(**quick)
        self._step_notified = self._step_notified or not quick

    def clear(self) -> None:
        super().clear()
        self._in_step = self._step_notified = False


def deliver_notifications(broker: Any) -> None:
    """Hand fills to their strategies now, so that a split finds their trades up to date."""
    while (order := broker.get_notification()) is not None:
        order.owner._addnotification(order, quicknotify=broker.cerebro.p.quicknotify)


def notify_now(strategy: Any) -> None:
    """Report fills made within a step on this bar: on the last bar there is no later one."""
    if notified := strategy._step_notified:
        strategy.clear()
    deliver_notifications(strategy.broker)
    if notified:
        strategy._notify()


def minimum_periods(strategy: Any) -> list[int]:
    """The bars of each feed that a strategy's indicators need."""
    return strategy._minperiods  # type: ignore[no-any-return]


def step_past_short_feeds(cerebro: Any) -> None:
    """Turn ``runonce`` off if an indicator may be longer than its feed, which raises there."""
    periods = [each._minperiod for s in cerebro.runningstrats for each in s.getindicators()]
    if periods and max(periods) > min(feed.buflen() for feed in cerebro.datas):
        cerebro._disable_runonce()


def lookback_on(strategy: Any, feed: Any, lines: list[Any]) -> tuple[int, str]:
    """The longest period among a strategy's indicators on these lines of a feed, and its name."""
    known = dict.fromkeys(map(id, (feed, *lines)), True)

    def reads(source: Any) -> bool:
        if id(source) not in known:
            known[id(source)] = False  # an indicator's parts may read its own lines
            known[id(source)] = its_inputs_read(source)
        return known[id(source)]

    def its_inputs_read(source: Any) -> bool:
        if isinstance(source, bt.LineSeriesStub):
            return reads(source.lines[0])
        if isinstance(source, bt.linebuffer.LineActions):
            return any(map(reads, source._datas))
        if isinstance(source, bt.LineBuffer):
            return isinstance(source._owner, bt.Indicator) and reads(source._owner)
        if not isinstance(source, bt.Indicator):
            return False
        # One that is only built from parts reads what they read, which may be adjusted lines.
        built = type(source).next is bt.Indicator.next and source.getindicators()
        return any(map(reads, built or source.datas))

    found = [(i._minperiod, type(i).__name__) for i in strategy.getindicators() if reads(i)]
    return max(found, default=(1, ""))


def watchers_of(strategy: Any) -> Iterator[Any]:
    """A strategy's analyzers, with those inside other analyzers and inside observers."""
    coming = [*strategy.analyzers, *strategy._slave_analyzers]
    while coming:
        yield (analyzer := coming.pop())
        coming += analyzer._children


def open_trades(strategy: Any, feed: Any) -> list[Any]:
    """The strategy's open ``Trade`` objects, which a corporate action must follow."""
    by_id = strategy._trades.get(feed, {})
    return [trades[-1] for trades in by_id.values() if trades and trades[-1].isopen]


def open_trade(strategy: Any, feed: Any, size: float, price: float) -> None:
    """Give a strategy the ``Trade`` of a holding that no order bought, so that a sale closes it."""
    trade = bt.Trade(feed, size=size, price=price, value=size * price)
    trade.isopen, trade.status, trade.long = True, trade.Open, size > 0
    trade.baropen, trade.dtopen = len(feed), feed.datetime[0]
    strategy._trades[feed][0].append(trade)
    trade.justopened = True
    report_trade(strategy, copy.copy(trade))
    trade.justopened = False


def report_trade(strategy: Any, trade: Any) -> None:
    """Announce a trade that no order opened or closed, as a fill would have."""
    strategy._tradespending.append(trade)


def keep_no_history(strategy: Any) -> None:
    """Let finished orders be freed. A strategy and its broker each keep all that they have seen."""
    strategy._orders = strategy.broker.orders = deque(maxlen=0)
