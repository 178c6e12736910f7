"""The driver that runs any strategy, through Backtrader's Cerebro."""

import datetime as dt
from collections.abc import Sequence
from functools import partial
from typing import Any

import backtrader as bt

from bt_robust.ledger.account import values_of
from bt_robust.ledger.records import Day, Fill, Ledger
from bt_robust.market import Market
from bt_robust.simulation.resuming import AfterBar
from bt_robust.simulation.settings import Settings
from bt_robust.simulation.spec import StrategySpec
from bt_robust.trading import LotSizer, MarketBroker, RebalanceLog
from bt_robust.trading.add_market import add_feeds
from bt_robust.trading.analyzers import FillLog


def run_in_cerebro(
    market: Market,
    spec: StrategySpec,
    settings: Settings,
    since: dt.date,
    after_bar: AfterBar | None,
    broker_fills: Sequence[Fill] | None,
) -> Ledger:
    """The records of a whole run. The arguments are those of :func:`engine.run`."""
    cerebro = bt.Cerebro(stdstats=False)
    cerebro.broker = MarketBroker(  # type: ignore[call-arg]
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
    cerebro.addanalyzer(_Recorder, after_bar=after_bar, broker_fills=broker_fills)
    cerebro.addanalyzer(RebalanceLog)
    recorder, log = cerebro.run()[0].analyzers[-2:]
    return Ledger(
        recorder.days,
        recorder.fills if broker_fills is None else [],
        recorder.account.actions,
        log.rebalances,
        log.events,
        rejected_orders=log.rejected_orders,
    )


class _Recorder(FillLog):
    """Values the account at each close, and then calls ``after_bar``."""

    params: Any = (("after_bar", None), ("broker_fills", None))

    def start(self) -> None:
        super().start()
        self.days: list[Day] = []
        self.account = self.strategy.broker.clearing
        if self.p.broker_fills is not None:
            self.account.follow_broker(self.p.broker_fills)

    def next(self) -> None:
        account, tape = self.account, self.account.tape
        (value,) = values_of([account.cash], account.holdings(), tape.close[None])
        self.days.append(Day(tape.date, float(account.cash), value))
        if self.p.after_bar is not None:
            self.p.after_bar(self.strategy, account)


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
