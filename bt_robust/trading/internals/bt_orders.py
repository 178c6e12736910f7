"""Backtrader's orders, and their way through its simulated broker."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

import backtrader as bt

SKIP_CASH_CHECK = {"_checksubmit": False}
"""The check at submission rejects whole orders at stale prices; we trim at the fill instead."""


def divide_levels(order: Any, ratio: float) -> None:
    """Divide an order's prices. A trailing stop keeps its distances on the order itself."""
    levels = [(order.created, name) for name in ("price", "pricelimit", "trailamount")]
    for owner, name in [*levels, (order, "trailamount"), (order, "_limitoffset")]:
        if level := getattr(owner, name):
            setattr(owner, name, level / ratio)


def resize(order: Any, remaining: float) -> None:
    """Change what is left of an order, so that it completes when that much has filled."""
    order.executed.remsize = remaining if order.isbuy() else -remaining
    order.size = order.created.size = order.executed.size + order.executed.remsize


def unfilled_orders(broker: Any, feed: Any) -> list[Any]:
    """A simulated broker's live orders for a feed, with a bracket's that are not yet sent."""
    if not isinstance(broker, bt.brokers.BackBroker):
        return []
    last = (broker._pchildren.get(ref, ()) for ref in list(broker._pchildren)[-1:])
    orders = {o.ref: o for o in chain(broker.pending, broker.submitted, *last) if o is not None}
    return [order for order in orders.values() if order.data is feed and order.alive()]


def children_of(broker: Any, order: Any) -> list[Any]:
    """The other orders of the bracket that this one leads."""
    return [child for child in broker._pchildren.get(order.ref, ()) if child is not order]


def release_children(broker: Any, order: Any) -> None:
    """What the broker's own loop does for the bracket of an order that is complete."""
    broker._bracketize(order)


def stock_try_fill(broker: Any, order: Any) -> None:
    """The broker's own matching, for limit and stop orders and for orders that are not ours."""
    type(broker)._try_exec(broker, order)


def slipped(broker: Any, order: Any, price: float, high: float, low: float) -> float | None:
    """The price after the broker's own slippage settings."""
    if order.isbuy():
        return broker._slip_up(high, price, doslip=broker.p.slip_open)
    return broker._slip_down(low, price, doslip=broker.p.slip_open)


def offer(broker: Any, order: Any, price: float, stamp: float) -> None:
    """Tell the broker that an order has a price, as its own matching would."""
    broker._execute(order, ago=0, price=price, dtcoc=stamp)


def execute(
    broker: Any, order: Any, price: float, ago: int, stamp: float | None, size: float | None = None
) -> None:
    """Fill through the broker's own bookkeeping. Only a filler can tell it the ``size``."""
    filler = broker.p.filler
    broker.p.filler = filler if size is None else lambda *_: size
    try:
        type(broker)._execute(broker, order, ago=ago, price=price, dtcoc=stamp)
    finally:
        broker.p.filler = filler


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


def withdraw(broker: Any, order: Any) -> None:
    """Cancel an order that the broker is working on, which ``broker.cancel`` would not find."""
    if not broker.cancel(order):
        order.cancel()
        broker.notify(order)
        broker._ococheck(order)
        broker._bracketize(order, cancel=True)
