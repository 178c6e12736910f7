"""The steps, the cash and the value of Backtrader's simulated broker."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import backtrader as bt

from bt_robust.trading.internals import shortcuts


def intercept(
    broker: Any,
    on_bar: Callable[[], None],
    try_fill: Callable[[Any], None],
    fill: Callable[[Any, float, int, float | None], None],
    add_cash: Callable[[float], None],
) -> None:
    """Route a broker's bars, attempts to fill, fills and transfers through us.

    Backtrader has no hook between a new bar and its fills, where corporate actions belong, and
    none for the price of a fill. Setting the methods on the instance serves the user's own
    broker, of whatever subclass. ``fill`` takes an order, a price, ``ago`` and a time stamp.
    """

    def routed(order: Any, ago: Any = None, price: Any = None, **rest: Any) -> Any:
        if ago is None or price is None:  # a trial, or no price was found
            return type(broker)._execute(broker, order, ago, price, **rest)
        return fill(order, price, ago, rest.get("dtcoc"))

    broker.next, broker._try_exec, broker._execute = on_bar, try_fill, routed
    broker.add_cash = add_cash
    shortcuts.install(broker)
    while broker._cash_addition:
        add_cash(broker._cash_addition.popleft())


def release(broker: Any) -> None:
    """Undo :func:`intercept`."""
    del broker.next, broker._try_exec, broker._execute, broker.add_cash
    shortcuts.remove(broker)


def transfer(broker: Any, amount: float) -> None:
    """Move cash now, with the fund shares that ``add_cash`` would issue a bar later."""
    if not broker._fundval:  # the account was emptied
        broker._fundshares, broker._fundval = 0.0, broker.p.fundstartval
    broker._fundshares = broker._fundshares + amount / broker._fundval or 1.0  # it is a divisor
    broker.cash += amount


def open_at(broker: Any, value: float) -> None:
    """Set the value that analyzers start from. The broker would work it out only on a bar."""
    broker._value = broker._valuelever = broker.startingcash = value
    broker._fundshares = value / broker._fundval


def stock_next(broker: Any) -> None:
    """The broker's own work on a bar."""
    type(broker).next(broker)


def is_idle(broker: Any, plain_schemes: tuple[type, ...]) -> bool:
    """Whether the broker's own work on this bar would do no more than value shares at their close.

    That takes no order to work on, and no scheme with margin, leverage or interest. Nor may
    the broker override the methods of the stock broker, or of any ``plain_class`` that it names.
    """
    queues = broker.pending, broker.submitted, broker._toactivate
    if any(queues) or broker._userhist or broker._fundhist or not broker.p.shortcash:
        return False
    known = getattr(broker, "plain_class", None) or bt.brokers.BackBroker
    return all(
        getattr(type(broker), name) is getattr(known, name)
        for name in ("next", "check_submitted", "getcommissioninfo", "_get_value")
    ) and all(
        type(scheme) in plain_schemes
        and scheme.stocklike
        and (scheme.p.mult, scheme.p.leverage, scheme.p.interest) == (1, 1, 0)
        for scheme in broker.comminfo.values()
    )


def idle_next(broker: Any, stamp: float, closes: Mapping[Any, Any]) -> None:
    """:func:`stock_next` for an idle broker, with the same sums at a tenth of the cost.

    ``closes`` has each feed's line of closes.
    """
    value = unlevered = unrealised = 0.0
    now = bt.num2date(stamp)
    for feed, position in broker.positions.items():
        if size := position.size:
            line = closes[feed]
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


def revalue(
    broker: Any, holdings_value: Callable[[], float], force: bool = False, stale: bool = False
) -> None:
    """Refresh the cached value. Backtrader's own sum is no use if a close is NaN or ``stale``."""
    if force:
        broker._get_value()
    if stale or math.isnan(broker._value):
        broker._valuemkt = broker._valuemktlever = holdings_value()
        broker._value = broker._valuelever = broker.cash + broker._valuemkt
        broker._fundval = broker._value / broker._fundshares
