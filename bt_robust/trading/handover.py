"""The state of a run at one close, so that a later run can carry on from it."""

import datetime as dt
from dataclasses import dataclass, field
from typing import Any

import backtrader as bt

from bt_robust.trading import internals
from bt_robust.trading.rebalance import RebalanceStrategy
from bt_robust.trading.records import whole_if_so


@dataclass(frozen=True)
class OpenOrder:
    """What is left of an order: ``shares`` is negative for a sale.

    It may fill on the next ``bars_left`` bars, or at any time if that is None. ``kind`` is
    Backtrader's name for its type, and ``price`` and ``limit`` are its levels, if it has any.
    """

    ticker: str
    shares: float
    bars_left: int | None = None
    delayed: bool = False
    kind: str = "Market"
    price: float | None = None
    limit: float | None = None


@dataclass(frozen=True)
class State:
    """Cash, ``shares`` and their ``average_price`` by ticker, open orders, and the schedule."""

    date: dt.date
    cash: float
    shares: dict[str, float] = field(default_factory=dict)
    average_price: dict[str, float] = field(default_factory=dict)
    orders: list[OpenOrder] = field(default_factory=list)
    last_rebalance: dt.date | None = None
    waited: int = 0


def capture(strategy: Any) -> State:
    """The state of a strategy and its :class:`MarketBroker`, after this bar's decision."""
    broker = strategy.broker
    tape = broker.clearing.tape
    held = {internals.name_of(feed): p for feed, p in broker.positions.items() if p.size}
    orders = [
        OpenOrder(
            internals.name_of(order.data),
            whole_if_so(order.executed.remsize),
            order.info["last_bar"] - tape.bar if "last_bar" in order.info else None,
            bool(order.info.get("delayed")),
            order.getordername(),
            None if order.exectype == bt.Order.Market else order.created.price,
            order.created.pricelimit if order.exectype == bt.Order.StopLimit else None,
        )
        for order in broker.get_orders_open()
    ]
    schedule = strategy.schedule if isinstance(strategy, RebalanceStrategy) else None
    last = None if schedule is None else schedule.last
    return State(
        tape.date,
        float(broker.cash),
        {ticker: whole_if_so(held[ticker].size) for ticker in sorted(held)},
        {ticker: float(held[ticker].price) for ticker in sorted(held)},
        orders,
        last,
        0 if schedule is None or last is None else schedule.waited,
    )


def restore(strategy: Any, state: State) -> None:
    """Put a strategy and its :class:`MarketBroker` into this state, whatever they were in."""
    broker = strategy.broker
    tape = broker.clearing.tape
    feeds = dict(zip(tape.tickers, tape.feeds, strict=True))
    broker.cash = state.cash
    for position in broker.positions.values():
        position.fix(0, 0.0)
    for ticker, shares in state.shares.items():
        position = broker.getposition(feeds[ticker])
        position.fix(shares, state.average_price[ticker])
        position.adjbase = position.price
    if isinstance(strategy, RebalanceStrategy):
        strategy.schedule.last, strategy.schedule.waited = state.last_rebalance, state.waited
    if capture(strategy).orders == state.orders:
        return  # the strategy may hold references to them
    for order in list(broker.get_orders_open()):
        broker.cancel(order)
    for left in state.orders:
        feed = feeds[left.ticker]
        if left.bars_left is not None and isinstance(strategy, RebalanceStrategy):
            order = strategy.place(feed, left.shares, tape.bar + left.bars_left)
        else:
            send = strategy.buy if left.shares > 0 else strategy.sell
            kind = bt.Order.ExecTypes.index(left.kind)
            order = send(feed, abs(left.shares), left.price, left.limit, kind)
        order.addinfo(delayed=left.delayed)
