"""Our parts in a user's own Cerebro."""

import datetime as dt

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from bt_robust import (
    BtRobustWarning,
    CapitalGain,
    CashShare,
    EqualWeightStrategy,
    LotSizer,
    MarketBroker,
    MovingWindowStrategy,
    RebalanceLog,
    SettingError,
    backtest,
)
from bt_robust.trading.internals import bt_broker
from tests.support.markets import changed, quiet_market, tiny_market
from tests.support.scripts import by_bar, finished, new_cerebro

QUIET = quiet_market(4, 160)
CLOSE = QUIET.close.copy()
CLOSE.iloc[:50, 0] = CLOSE.iloc[[70, 71, 109], 2] = np.nan
MARKET = changed(QUIET, close=CLOSE, open=CLOSE.shift().where(CLOSE.notna()))
PARAMS = {"lookback": 40, "window": 20, "risk_aversion": 50, "rebalance": "weekly"}


def stock_cerebro(zone=None, gaps_as_nan=False, **options):
    cerebro = bt.Cerebro(**{"stdstats": False, **options})
    for ticker in MARKET.tickers:
        frame = pd.DataFrame({"open": MARKET.open[ticker], "close": CLOSE[ticker]}).tz_localize(
            zone
        )
        frame = frame if gaps_as_nan else frame.dropna(subset="close")
        cerebro.adddata(bt.feeds.PandasData(dataname=frame), name=ticker)
    cerebro.broker.setcash(1e6)
    cerebro.broker.setcommission(0.001)
    cerebro.addsizer(LotSizer, lot_size=10)
    cerebro.addanalyzer(CapitalGain, dates=["2019-06-01"])
    cerebro.addanalyzer(RebalanceLog)
    return cerebro


def ours(**changes):
    return backtest(MARKET, cash=1e6, commission=0.001, lot_size=10, **PARAMS | changes)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"stdstats": True},
        {"runonce": False},
        {"preload": False},
        {"exactbars": -1},
        {"exactbars": 1, "gaps_as_nan": True},
        {"zone": "Asia/Jakarta"},
        {"gaps_as_nan": True},
    ],
    ids=str,
)
def test_stock_feeds_and_broker_give_the_same_ledger(options):
    cerebro, expected = stock_cerebro(**options), ours()
    cerebro.addstrategy(MovingWindowStrategy, **PARAMS)
    for analyzer in (bt.analyzers.DrawDown, bt.analyzers.TradeAnalyzer, bt.analyzers.SharpeRatio):
        cerebro.addanalyzer(analyzer)
    found = cerebro.run()[0].analyzers
    gain = found.capitalgain.get_analysis()
    assert type(cerebro.broker) is bt.brokers.BackBroker
    assert [(f.date, f.ticker, f.shares) for f in found.capitalgain.fills] == [
        (f.date, f.ticker, f.shares) for f in expected.ledger.fills
    ]
    assert cerebro.broker.getvalue() == pytest.approx(expected.final_value)
    assert (gain["capital_gain"], gain["fees"]) == pytest.approx(
        (expected.capital_gain, expected.fees)
    )
    assert gain["on_dates"][dt.date(2019, 6, 1)]["capital_gain"] == pytest.approx(
        ours(end="2019-05-31").capital_gain
    )
    assert found.drawdown.get_analysis().max.drawdown == pytest.approx(-100 * expected.max_drawdown)
    assert len(found.rebalancelog.get_analysis()["rebalances"]) == len(expected.ledger.rebalances)


@pytest.mark.slow
@pytest.mark.parametrize("processes", [1, 2])
@pytest.mark.parametrize("own_feeds", [False, True])
def test_optstrategy(processes, own_feeds):
    cerebro = stock_cerebro(maxcpus=processes)
    if own_feeds:
        cerebro.datas.clear()
        MARKET.add_to(cerebro)
    cerebro.optstrategy(MovingWindowStrategy, **PARAMS | {"risk_aversion": [5, 50, 100]})
    gains = [run.analyzers.capitalgain.get_analysis()["capital_gain"] for (run,) in cerebro.run()]
    assert gains == pytest.approx(
        [ours(risk_aversion=gamma).capital_gain for gamma in (5, 50, 100)]
    )


def test_the_broker_s_cheat_on_close_fills_at_the_deciding_close():
    cerebro = stock_cerebro()
    cerebro.broker.set_coc(True)
    cerebro.addstrategy(MovingWindowStrategy, **PARAMS)
    fills = cerebro.run()[0].analyzers.capitalgain.fills
    assert [(f.date, f.shares, f.price) for f in fills] == [
        (f.date, f.shares, f.price) for f in ours(fill="close", end=MARKET.dates[-2]).ledger.fills
    ]


class Unhurried(MarketBroker):
    """A broker with a ``next`` of its own gets no shortcut on idle bars."""

    def next(self):
        super().next()


@pytest.mark.parametrize(
    "scheme", [{}, {"leverage": 2}, {"interest": 0.1, "interest_long": True}, {"mult": 2}], ids=str
)
def test_idle_bars_are_valued_to_the_bit_as_backtrader_does(scheme):
    class Watching(MovingWindowStrategy):
        def next(self):
            broker = self.broker
            held = [(each.adjbase, each.datetime) for each in broker.positions.values() if each]
            kinds = ({}, {"mkt": True}, {"lever": True}, {"mkt": True, "lever": True})
            values = [broker.get_value(**kind) for kind in kinds]
            seen[-1].append((values, broker.fundvalue, broker.get_leverage(), held))
            if len(self) == 100:
                broker.add_cash(500)
            super().next()

    seen = []
    for kind in (MarketBroker, Unhurried):
        seen.append([])
        cerebro = bt.Cerebro(stdstats=False)
        cerebro.broker = kind(cash=1e6)
        cerebro.broker.setcommission(0.001, **scheme)
        QUIET.add_to(cerebro)
        cerebro.addstrategy(Watching, constraints=[CashShare(0.1)], **PARAMS)
        cerebro.run()
    assert seen[0] == seen[1]
    assert len({values[0] for values, *_ in seen[0]}) > 100


def test_a_market_s_feed_that_is_cut_short_or_resampled_is_read_as_it_comes():
    def run(market, prepare=lambda feed: None, **options):
        cerebro = bt.Cerebro(stdstats=False, **options)
        market.add_to(cerebro)
        for feed in cerebro.datas:
            prepare(feed)
        cerebro.addstrategy(EqualWeightStrategy, lookback=5)
        return cerebro.run()[0]

    cut = run(QUIET, lambda feed: setattr(feed.p, "fromdate", dt.datetime(2019, 3, 1)))
    assert cut.rebalances == run(QUIET.between("2019-03-01")).rebalances
    weekly = run(QUIET, lambda feed: feed.resample(timeframe=bt.TimeFrame.Weeks))
    assert weekly.tape.bar + 1 == len(weekly.data) < 35
    with pytest.warns(BtRobustWarning, match="out of step: bars of S0003"):
        by_first_feed = run(MARKET.select(["S0002", "S0003"]), oldsync=True)
    assert by_first_feed.rebalances[-1].date.month == 8
    assert (by_first_feed.tape.bar + 1, by_first_feed.tape.date) == (157, MARKET.dates[-1].date())


class InAndOut(bt.Strategy):
    def start(self):
        self.closed = []

    def next(self):
        if len(self) == 1:
            self.buy()
        elif len(self) == 3:
            self.sell()

    def notify_trade(self, trade):
        self.closed += [trade.pnl] * trade.isclosed


@pytest.mark.parametrize("options", [{}, {"runonce": False}, {"preload": False}], ids=str)
def test_a_plain_strategy_gets_lots_splits_and_true_trades(options):
    cerebro = bt.Cerebro(**options)
    broker = cerebro.broker
    tiny_market({"A": [10, 10, 5, 6]}, splits={"A": [1, 1, 2, 1]}).add_to(cerebro)
    broker.setcash(1250)
    cerebro.addstrategy(InAndOut)
    cerebro.addsizer(LotSizer, lot_size=100)
    assert cerebro.run()[0].closed == [200]
    assert (type(broker), broker.getvalue()) == (MarketBroker, 1450)


def test_a_plain_strategy_waits_for_the_start_and_keeps_its_indicators():
    class Holder(bt.Strategy):
        def __init__(self):
            self.average = bt.indicators.SMA(period=3)

        def nextstart(self):
            self.buy(size=self.average[0])

    result = backtest(tiny_market({"A": [1, 2, 3, 4, 5, 6]}), Holder, start="2024-01-05")
    assert [(fill.date.day, fill.shares) for fill in result.ledger.fills] == [(8, 4)]


def test_a_signal_strategy_waits_for_the_start_too():
    class Always(bt.SignalStrategy):
        def __init__(self):
            self.signal_add(bt.SIGNAL_LONG, self.data.close > 0)

    result = backtest(tiny_market({"A": [10] * 4}), Always, start="2024-01-03", cash=100)
    assert [(fill.date.day, fill.shares) for fill in result.ledger.fills] == [(4, 10)]


def test_a_broker_that_is_no_simulation_gets_plain_orders_in_whole_lots():
    sent = []

    class Live(bt.BrokerBase):
        startingcash = 1000.0
        getcash = getvalue = lambda self: 1000.0
        getposition, get_notification = lambda self, data: bt.Position(), lambda self: None

        def buy(self, owner, data, size, **terms):
            sent.append((data._name, size))
            return bt.BuyOrder(owner=owner, data=data, size=size)

    cerebro = bt.Cerebro(stdstats=False)
    cerebro.broker = Live()
    tiny_market({"A": [10, 10], "B": [30, 30]}).add_to(cerebro)
    cerebro.addstrategy(EqualWeightStrategy, lookback=1)
    cerebro.addsizer(LotSizer, lot_size=10)
    cerebro.run()
    assert sorted(sent) == [("A", 50), ("B", 10)]


def test_a_subclass_s_own_stop_hides_no_warning():
    class Stopping(EqualWeightStrategy):
        def stop(self):
            pass

    cerebro = stock_cerebro()
    cerebro.addstrategy(Stopping)
    with pytest.warns(BtRobustWarning, match="never traded"):
        cerebro.run()


def test_mistakes_in_a_script_are_named():
    cerebro = stock_cerebro()
    cerebro.addstrategy(EqualWeightStrategy)
    with pytest.warns(BtRobustWarning, match="never traded: lookback=252"):
        cerebro.run()
    cerebro.addsizer(bt.sizers.PercentSizer)
    with pytest.raises(SettingError, match="needs a LotSizer"):
        cerebro.run()
    with pytest.warns(BtRobustWarning, match="unrecorded split"):
        tiny_market({"A": [100, 50.5]}).add_to(bt.Cerebro())


def test_a_bar_without_orders_skips_the_stock_broker_s_own_work(monkeypatch):
    calls, right = [], bt_broker.stock_next
    monkeypatch.setattr(bt_broker, "stock_next", lambda broker: calls.append(right(broker)))
    cerebro = new_cerebro()
    tiny_market({"A": [10] * 9}).add_to(cerebro)
    cerebro.addstrategy(by_bar(bar1=lambda self: self.buy(size=1)))
    assert (finished(cerebro)[0].position.size, len(calls)) == (1, 1)


@pytest.mark.parametrize(
    ("name", "hint"), [("drawdown_limt", "did you mean drawdown_limit"), ("deposit", "the broker")]
)
def test_a_keyword_that_the_strategy_does_not_take_is_named(name, hint):
    cerebro = stock_cerebro()
    cerebro.addstrategy(EqualWeightStrategy, lookback=2, **{name: 0.1})
    with pytest.warns(BtRobustWarning, match=f"no parameter {name}, so it was ignored.*{hint}"):
        cerebro.run()
