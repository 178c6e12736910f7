"""One Cerebro run. Backtests, sweeps, single decisions and paper accounts all come through here."""

import datetime as dt
import math
import threading
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import backtrader as bt
from threadpoolctl import ThreadpoolController

from bt_robust.market import Market
from bt_robust.research.ledger import Day, Ledger
from bt_robust.research.settings import Settings
from bt_robust.research.spec import StrategySpec
from bt_robust.trading import LotSizer, MarketBroker, RebalanceLog
from bt_robust.trading.analyzers import FillLog
from bt_robust.trading.wiring import add_feeds

AfterBar = Callable[[Any, dt.date], None]

_ONE_AT_A_TIME = threading.RLock()
"""The limit on BLAS threads is the whole process's, so runs in several threads take turns."""


def run(
    market: Market,
    spec: StrategySpec,
    settings: Settings,
    since: dt.date,
    after_bar: AfterBar | None = None,
    broker_class: Callable[..., MarketBroker] = MarketBroker,
) -> Ledger:
    """Run a strategy that decides from ``settings.start``, and keep the records from ``since``.

    ``after_bar`` gets the strategy and the date once each bar has been decided and recorded.
    """
    cerebro = bt.Cerebro(stdstats=False)
    cerebro.broker = broker_class(
        cash=settings.cash,
        costs=settings.costs,
        lot_size=settings.lot_size,
        delisting=settings.delisting,
    )
    add_feeds(cerebro, market)
    if spec.rebalances:
        cerebro.addstrategy(spec.kind, **{**spec.arguments(), "start": settings.start})
    else:
        cerebro.addstrategy(spec.kind, **spec.arguments())
        cerebro.addanalyzer(_Gate, start=settings.start or since)
    cerebro.addsizer(LotSizer, method=settings.allocation)
    cerebro.addanalyzer(_Recorder, since=since, after_bar=after_bar)
    cerebro.addanalyzer(RebalanceLog)
    # One thread is fastest on matrices this small, and gives the same bits on any machine size.
    with _ONE_AT_A_TIME, _blas().limit(limits=1):
        strategy = cerebro.run()[0]
    recorder, log = strategy.analyzers[-2:]

    def kept(records: list[Any]) -> list[Any]:
        return [record for record in records if record.date >= since]

    return Ledger(
        recorder.days,
        kept(recorder.fills),
        kept(recorder.actions),
        kept(log.rebalances),
        kept(log.events),
        rejected_orders=log.rejected_orders,
    )


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


class _Recorder(FillLog):
    params = (("since", None), ("after_bar", None))

    def start(self) -> None:
        super().start()
        self.days: list[Day] = []
        self.actions = self.strategy.broker.clearing.corporate.applied

    def next(self) -> None:
        broker = self.strategy.broker
        tape = broker.clearing.tape
        if tape.date >= self.p.since:
            # An exact sum does not depend on the order in which the positions were opened.
            value = math.fsum([broker.cash, *broker.clearing.position_values()])
            self.days.append(Day(tape.date, float(broker.cash), value))
        if self.p.after_bar is not None:
            self.p.after_bar(self.strategy, tape.date)


class _Gate(bt.Analyzer):
    """Holds a plain Backtrader strategy back until ``start``. Its indicators see every bar."""

    params = (("start", None),)

    def start(self) -> None:
        # On the instance, because SignalStrategy's metaclass rewrites a subclass's next.
        self.owed = "prenext"
        for name in ("prenext", "nextstart", "next"):
            setattr(self.strategy, name, partial(self._called, name))

    def _called(self, name: str) -> None:
        strategy = self.strategy
        self.owed = self.owed if self.owed == "nextstart" else name
        if strategy.broker.clearing.tape.date >= self.p.start:
            del strategy.prenext, strategy.nextstart, strategy.next
            getattr(strategy, self.owed)()
