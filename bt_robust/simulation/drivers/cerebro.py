"""The driver that runs any strategy, through Backtrader's Cerebro."""

import datetime as dt
from functools import partial
from typing import Any

import backtrader as bt

from bt_robust.ledger.margin import Margin
from bt_robust.ledger.records import Ledger
from bt_robust.market import Market
from bt_robust.simulation.drivers.resuming import AfterBar, Prepare, Running
from bt_robust.simulation.settings import Settings
from bt_robust.simulation.spec import StrategySpec
from bt_robust.trading import LotSizer, MarketBroker, RebalanceLog
from bt_robust.trading.add_market import add_feeds
from bt_robust.trading.internals import bt_strategy
from bt_robust.trading.rebalance import PolicyStrategy
from bt_robust.trading.subclasses import reads_observers


def run_in_cerebro(
    market: Market,
    spec: StrategySpec,
    settings: Settings,
    since: dt.date,
    after_bar: AfterBar | None,
    prepare: Prepare | None,
) -> Ledger:
    """The records of a whole run. The arguments are those of :func:`engine.run`."""
    # The standard observers cost more than the rest of a run, so only their readers get them.
    given = market, spec, settings, settings.start or since, after_bar, prepare
    if not reads_observers(spec.kind):
        try:
            return _run(*given, stdstats=False)
        except AttributeError as error:
            if not isinstance(error.obj, bt.metabase.ItemCollection):
                raise
    return _run(*given, stdstats=True)


def _run(
    market: Market,
    spec: StrategySpec,
    settings: Settings,
    opens: dt.date,
    after_bar: AfterBar | None,
    prepare: Prepare | None,
    stdstats: bool,
) -> Ledger:
    cerebro, margin = bt.Cerebro(stdstats=stdstats), Margin.of(settings)
    cerebro.broker = MarketBroker(  # type: ignore[call-arg]
        cash=settings.cash,
        costs=settings.costs,
        lot_size=settings.lot_size,
        delisting=settings.delisting,
        cash_rate=settings.cash_rate,
        deposit=settings.deposit,
        **vars(margin) | margin.restricted(market.tickers),
    )
    add_feeds(cerebro, market, settings.adjusted and not spec.is_plan, opens)
    params = spec.arguments() | ({"start": settings.start} if spec.rebalances else {})
    if spec.is_plan:
        cerebro.addstrategy(PolicyStrategy, **vars(spec.definition.changed(**params)))
    else:
        cerebro.addstrategy(spec.kind, **params)
    cerebro.addsizer(LotSizer, method=settings.allocation)
    cerebro.addanalyzer(_Gate, start=opens, whole=not spec.rebalances)
    cerebro.addanalyzer(_Recorder, after_bar=after_bar, prepare=prepare)
    cerebro.addanalyzer(RebalanceLog)
    recorder, log = cerebro.run()[0].analyzers[-2:]
    account = recorder.account
    return Ledger(
        account.journal.days,
        account.fills,
        account.actions,
        log.rebalances,
        account.events,
        account.flows,
        log.rejected_orders,
        account.notes,
        account.may_short,
        account.may_borrow,
    )


class _Recorder(bt.Analyzer):
    """Has the account record each close, and then calls ``after_bar``."""

    params: Any = (("after_bar", None), ("prepare", None))

    def start(self) -> None:
        self.account = self.strategy.broker.clearing
        self.account.driven = True
        if type(self.strategy) is PolicyStrategy:  # no code of the user's can ask for old orders
            bt_strategy.keep_no_history(self.strategy)
        if self.p.prepare is not None:
            self.p.prepare(self.account)

    def next(self) -> None:
        # Whoever asks for each bar may store the state, which has no place for unsettled business.
        self.account.close_bar(settle=self.p.after_bar is not None)
        if self.p.after_bar is not None:
            self.p.after_bar(Running.of(self.account, self.strategy))


class _Gate(bt.Analyzer):
    """Holds a strategy's timers and orders back until ``start``, and with ``whole`` its bars too.

    Its indicators see every bar.
    """

    params = (("start", None), ("whole", True))

    def start(self) -> None:
        # On the instance, because SignalStrategy's metaclass rewrites a subclass's next.
        self.owed, self.strategy.broker.clearing.opens = "prenext", self.p.start
        self.strategy.notify_timer = partial(self._timed, self.strategy.notify_timer)
        for name in ("prenext", "nextstart", "next") if self.p.whole else ():
            setattr(self.strategy, name, partial(self._called, name))

    def _timed(self, notify: Any, timer: Any, when: dt.datetime, *args: Any, **more: Any) -> None:
        if when.date() >= self.p.start:
            notify(timer, when, *args, **more)

    def _called(self, name: str) -> None:
        strategy = self.strategy
        self.owed = self.owed if self.owed == "nextstart" else name
        if strategy.broker.clearing.tape.date >= self.p.start:
            del strategy.prenext, strategy.nextstart, strategy.next
            getattr(strategy, self.owed)()
