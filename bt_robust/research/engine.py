"""One Cerebro run. Backtests, sweeps, single decisions and paper accounts all come through here."""

import datetime as dt
import math
import threading
from collections.abc import Callable
from functools import cache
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
        cerebro.addstrategy(_held_back(spec.kind, settings.start or since), **spec.arguments())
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


def _held_back(kind: Any, start: dt.date) -> type:
    """A plain Backtrader strategy whose indicators see every bar, and which acts from ``start``."""

    class HeldBack(kind):
        _owes_nextstart = False

        def prenext(self) -> None:
            if self.broker.clearing.tape.date >= start:
                super().prenext()

        def nextstart(self) -> None:
            self._owes_nextstart = True
            self.next()

        def next(self) -> None:
            if self.broker.clearing.tape.date < start:
                return
            owed, self._owes_nextstart = self._owes_nextstart, False
            (super().nextstart if owed else super().next)()

    HeldBack.__name__ = kind.__name__
    return HeldBack
