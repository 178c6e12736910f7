"""Every use of Backtrader's private attributes, each with its reason."""

import datetime as dt
import math
from array import array
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import backtrader as bt
import numpy as np

SKIP_CASH_CHECK = {"_checksubmit": False}
"""The check at submission rejects whole orders at stale prices; we trim at the fill instead."""


def name_of(feed: Any) -> str:
    """A feed's name has no public accessor. Unnamed feeds go by their position."""
    return str(feed._name or f"data{feed._id - 1}")


def day_of(feed: Any, stamp: float) -> dt.date:
    """The exchange's date of a bar. Backtrader moves a DataFrame's zoned index to UTC."""
    index = getattr(feed.p.dataname, "index", None)
    return bt.num2date(stamp, tz=feed._tz or getattr(index, "tz", None)).date()


def defaults_of(strategy: type) -> dict[str, Any]:
    """A strategy class's parameters, which have no public listing."""
    return dict(strategy.params._getpairs())  # type: ignore[attr-defined]


def bare_strategy(kind: Any, params: Mapping[str, Any], lines: Any) -> Any:
    """A strategy with its parameters and nothing else. Calling its class would need a Cerebro."""
    strategy = object.__new__(kind)
    strategy.lines = lines
    strategy.params = strategy.p = kind.params()
    vars(strategy.p).update(defaults_of(kind) | dict(params))
    return strategy


def current_values(lines: list[Any]) -> np.ndarray:
    """``line[0]`` of many lines at a third of its cost, and NaN where a feed has no bar."""
    return np.array(
        [line.array[line._idx] if 0 <= line._idx < len(line.array) else math.nan for line in lines]
    )


def lengths(lines: list[Any]) -> np.ndarray:
    """``len(line)`` of many lines, without the calls."""
    return np.array([line.lencount for line in lines])


def loads_plainly(feed: Any) -> bool:
    """Whether nothing needs to see the bars one by one as they load."""
    unbounded = feed.p.fromdate is None and feed.p.todate is None and feed.p.tzinput is None
    return unbounded and not feed._filters and not feed.lines.close.extension


def fill_line(line: Any, values: np.ndarray) -> None:
    """Preload a line in one copy."""
    line.array = array("d", values.tobytes())


class QuickFeed(bt.feed.DataBase):
    """A feed with quick steps through preloaded bars, which Cerebro makes on every bar.

    The stock ones also keep ``tick_*`` copies of every line, which only replayed data needs.
    """

    def advance_peek(self) -> float:
        line = self.lines.lines[-1]
        more = line.lencount < len(line.array) - line.extension
        return float(line.array[line._idx + 1]) if more else math.inf

    def advance(self, size: int = 1, datamaster: Any = None, ticks: bool = True) -> None:
        if datamaster is not None:
            super().advance(size, datamaster, ticks)
            return
        for line in self.lines.lines:
            line._idx += size
            line.lencount += size

    def __len__(self) -> int:
        return int(self.lines.lines[0].lencount)


def intercept(broker: Any, on_bar: Callable[[], None], try_fill: Callable[[Any], None]) -> None:
    """Route a broker's bars and fill attempts through us.

    Backtrader has no hook between a new bar and its fills, where corporate actions belong, and
    none for the price of a fill. Setting the methods on the instance serves the user's own
    broker, of whatever subclass.
    """
    broker.next, broker._try_exec = on_bar, try_fill


def release(broker: Any) -> None:
    """Undo :func:`intercept`."""
    del broker.next, broker._try_exec


def stock_next(broker: Any) -> None:
    """The broker's own work on a bar."""
    type(broker).next(broker)


def is_idle(broker: Any, plain_schemes: tuple[type, ...]) -> bool:
    """Whether the broker's own work on this bar would do no more than value shares at their close.

    That takes no order or transfer to work on, and no scheme with margin, leverage or interest.
    """
    queues = broker.pending, broker.submitted, broker._toactivate, broker._cash_addition
    if any(queues) or broker._userhist or broker._fundhist or not broker.p.shortcash:
        return False
    return all(
        getattr(type(broker), name) is getattr(bt.brokers.BackBroker, name)
        for name in ("next", "check_submitted", "getcommissioninfo", "_get_value")
    ) and all(
        type(scheme) in plain_schemes
        and scheme.stocklike
        and (scheme.p.mult, scheme.p.leverage, scheme.p.interest) == (1, 1, 0)
        for scheme in broker.comminfo.values()
    )


def idle_next(broker: Any, stamp: float) -> None:
    """:func:`stock_next` for an idle broker, with the same sums at a tenth of the cost."""
    value = unlevered = unrealised = 0.0
    now = bt.num2date(stamp)
    for feed, position in broker.positions.items():
        if size := position.size:
            line = feed.lines.close
            position.adjbase = close = line.array[line._idx]
            position.datetime = now
            worth, gain = size * close, size * (close - position.price)
            value += worth
            unrealised += gain
            unlevered = unlevered + (worth - gain) + gain if worth > 0 else unlevered + worth
    broker._valuemkt, broker._valuemktlever, broker._unrealized = unlevered, value, unrealised
    broker._value, broker._valuelever = broker.cash + unlevered, broker.cash + value
    broker._fundval = broker._value / broker._fundshares
    broker._leverage = value / (unlevered or 1.0)


def stock_try_fill(broker: Any, order: Any) -> None:
    """The broker's own matching, for limit and stop orders and for orders that are not ours."""
    type(broker)._try_exec(broker, order)


def slipped(broker: Any, order: Any, price: float, high: float, low: float) -> float | None:
    """The price after the broker's own slippage settings."""
    if order.isbuy():
        return broker._slip_up(high, price, doslip=broker.p.slip_open)
    return broker._slip_down(low, price, doslip=broker.p.slip_open)


def execute(broker: Any, order: Any, price: float, stamp: float) -> None:
    """Fill at a price of our choosing, through the broker's own bookkeeping."""
    broker._execute(order, ago=0, price=price, dtcoc=stamp)


@contextmanager
def set_aside(broker: Any, order: Any) -> Iterator[None]:
    """Work on a waiting order outside the broker's own loop.

    After any fill, Backtrader cancels the waiting orders of the same group, the order included.
    """
    at = broker.pending.index(order)
    del broker.pending[at]
    yield
    if order.alive():
        broker.pending.insert(at, order)


def resize(order: Any, remaining: float) -> None:
    """Change what is left of an order, so that it completes when that much has filled."""
    order.executed.remsize = remaining if order.isbuy() else -remaining
    order.size = order.created.size = order.executed.size + order.executed.remsize


def withdraw(broker: Any, order: Any) -> None:
    """Cancel an order that the broker is working on, which ``broker.cancel`` would not find."""
    if not broker.cancel(order):
        order.cancel()
        broker.notify(order)
        broker._ococheck(order)
        broker._bracketize(order, cancel=True)


def deliver_notifications(broker: Any) -> None:
    """Hand fills to their strategies now, so that a split finds their trades up to date."""
    while (order := broker.get_notification()) is not None:
        order.owner._addnotification(order, quicknotify=broker.cerebro.p.quicknotify)


def notify_now(strategy: Any) -> None:
    """Report fills made within ``next`` on this bar: on the last bar there is no later one."""
    strategy.clear()
    deliver_notifications(strategy.broker)
    strategy._notify()


def open_trades(strategy: Any, feed: Any) -> list[Any]:
    """The strategy's open ``Trade`` objects, which a corporate action must follow."""
    by_id = strategy._trades.get(feed, {})
    return [trades[-1] for trades in by_id.values() if trades and trades[-1].isopen]


def report_trade(strategy: Any, trade: Any) -> None:
    """Announce a trade that a corporate action closed, as a fill would have."""
    strategy._tradespending.append(trade)


def revalue(broker: Any, holdings_value: Callable[[], float], force: bool = False) -> None:
    """Refresh the cached value. One NaN close turns Backtrader's own sum to NaN."""
    if force:
        broker._get_value()
    if math.isnan(broker._value):
        broker._valuemkt = broker._valuemktlever = holdings_value()
        broker._value = broker._valuelever = broker.cash + broker._valuemkt
        broker._fundval = broker._value / broker._fundshares
