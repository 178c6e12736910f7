"""Every use of Backtrader's private attributes, each with its reason."""

import copy
import datetime as dt
import math
from array import array
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from typing import Any

import backtrader as bt
import numpy as np

SKIP_CASH_CHECK = {"_checksubmit": False}
"""The check at submission rejects whole orders at stale prices; we trim at the fill instead."""


def name_of(feed: Any) -> str:
    """A feed's name has no public accessor. Unnamed feeds go by their position."""
    return str(feed._name or f"data{feed._id - 1}")


def zone_of(feed: Any) -> Any:
    """The exchange's time zone, if known. Backtrader moves a DataFrame's zoned index to UTC."""
    return feed._tz or getattr(getattr(feed.p.dataname, "index", None), "tz", None)


def day_of(feed: Any, stamp: float) -> dt.date:
    """The exchange's date of a bar."""
    return bt.num2date(stamp, tz=zone_of(feed)).date()  # type: ignore[no-any-return]


def defaults_of(strategy: type) -> dict[str, Any]:
    """A strategy class's parameters, which have no public listing."""
    return dict(strategy.params._getpairs())  # type: ignore[attr-defined]


def declarations_of(kind: Any) -> tuple[dict[str, Any], dict[str, Any]] | None:
    """What the body of a Backtrader class declared, and its other members. None for other classes.

    The metaclass has replaced the declarations by classes that have no public listing.
    """
    if not isinstance(kind, bt.metabase.MetaParams):
        return None
    members = {k: v for k, v in vars(kind).items() if k not in ("__dict__", "__weakref__")}
    declared = {"__module__": kind.__module__, "__qualname__": kind.__qualname__}
    for name in {"params", "plotinfo", "linealias", "plotlines"} & members.keys():
        if isinstance(info := members[name], type) and issubclass(info, bt.metabase.AutoInfoClass):
            pairs = members.pop(name)._getpairs()
            declared[name] = {key: value for key, value in pairs.items() if key in vars(info)}
    if isinstance(kind, bt.lineseries.MetaLineSeries):
        lines = members.pop("lines")
        declared["lines"] = lines._getlines()[len(lines._getlinesbase()) :]
        declared["extralines"] = lines._getlinesextra() - lines._getlinesextrabase()
        declared["linesoverride"] = lines.__base__ is bt.lineseries.Lines
    return declared, members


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


def fill_lines(feed: Any, columns: Mapping[str, np.ndarray]) -> None:
    """Preload a feed's lines, each in one copy. Those with the same values share it."""
    copies = {id(values): array("d", values.tobytes()) for values in columns.values()}
    for name, values in columns.items():
        getattr(feed.lines, name).array = copies[id(values)]


class QuickFeed(bt.feed.DataBase):
    """A feed with quick steps through preloaded bars, which Cerebro makes on every bar.

    The stock ones also keep ``tick_*`` copies of every line, which only replayed data needs.
    ``before_run`` is called with the Cerebro once its strategies are built, perhaps repeatedly.
    """

    before_run: Callable[[Any], None] | None = None

    def _stage2(self) -> None:
        # Nothing else tells a feed of that moment, which is the last to change how the run goes.
        super()._stage2()
        if self.before_run is not None:
            self.before_run(self.getenvironment())

    def advance_peek(self) -> float:
        line = self.lines.lines[self.DateTime]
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
    broker, of whatever subclass. ``fill`` takes what :func:`execute` does, less broker and size.
    """

    def routed(order: Any, ago: Any = None, price: Any = None, **rest: Any) -> Any:
        if ago is None or price is None:  # a trial, or no price was found
            return type(broker)._execute(broker, order, ago, price, **rest)
        return fill(order, price, ago, rest.get("dtcoc"))

    broker.next, broker._try_exec, broker._execute = on_bar, try_fill, routed
    broker.add_cash = add_cash
    while broker._cash_addition:
        add_cash(broker._cash_addition.popleft())


def release(broker: Any) -> None:
    """Undo :func:`intercept`."""
    del broker.next, broker._try_exec, broker._execute, broker.add_cash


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


def divide_levels(order: Any, ratio: float) -> None:
    """Divide an order's prices. A trailing stop keeps its distances on the order itself."""
    levels = [(order.created, name) for name in ("price", "pricelimit", "trailamount")]
    for owner, name in [*levels, (order, "trailamount"), (order, "_limitoffset")]:
        if level := getattr(owner, name):
            setattr(owner, name, level / ratio)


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


def quicken(order: Any) -> None:
    """Put an order's fixed parameters on the order. Backtrader finds each by a failed lookup."""
    for name in ("owner", "data", "exectype", "valid", "parent", "tradeid", "simulated"):
        vars(order).setdefault(name, getattr(order.p, name))


def clone_of(order: Any) -> Any:
    """``order.clone()`` at a third of its cost, without the ``copy`` module."""
    clone, executed = object.__new__(type(order)), object.__new__(type(order.executed))
    order.executed.markpending()
    vars(executed).update(vars(order.executed))
    vars(clone).update(vars(order), executed=executed)
    return clone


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

    def _notify(self, **quick: Any) -> None:
        if not quick:
            self._in_step = True
            self._after_broker_step()
        super()._notify(**quick)
        self._step_notified = self._step_notified or not quick

    def clear(self) -> None:
        super().clear()
        self._in_step = self._step_notified = False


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


def source_of(feed: Any) -> Any:
    """The feed that this one copies, as one made by resampling another does. Else None."""
    return feed.data if feed._clone else None


def is_backfilling(feed: Any) -> bool:
    """Whether a live feed last said that its bars are history. Notifications come a step late."""
    return bool(feed.islive() and feed._laststatus == feed.DELAYED)


def timeframe_of(feed: Any) -> int:
    """A feed's timeframe after any resampling."""
    return int(feed._timeframe)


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
