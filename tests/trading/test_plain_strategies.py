"""What an ordinary Backtrader strategy does is done right, or is named as not supported."""

import math

import backtrader as bt
import numpy as np
import pytest

from bt_robust import (
    AuditError,
    BtRobustWarning,
    Costs,
    EqualWeightStrategy,
    LotSizer,
    MarketBroker,
    MinVarianceStrategy,
    PaperAccount,
    RebalanceStrategy,
    SettingError,
    backtest,
    decide,
    load_market,
)
from bt_robust.market.writing import write_prices
from tests.support.markets import changed, quiet_market, ranged_market, tiny_market
from tests.support.scripts import brief, by_bar, fills_of, finished, frame_of, new_cerebro

MARKET = ranged_market(2)
FLAT = tiny_market({"A": [10] * 6})
FALLING = tiny_market({"A": 100.0 - np.arange(20)})


def script(market, strategy, cash=1000, scheme=(), **params):
    cerebro = new_cerebro(cash)
    market.add_to(cerebro)
    cerebro.broker.setcommission(**dict(scheme))
    cerebro.addstrategy(strategy, **params)
    return finished(cerebro)


def told(result, words):
    return any(words in line for line in result.warnings)


@pytest.mark.parametrize("cheat", [False, True])
def test_a_timer_trades_nothing_before_the_start(cheat):
    kind = by_bar(
        start=lambda self: self.add_timer(bt.timer.SESSION_START, cheat=cheat),
        notify_timer=lambda self, _, when: when.day < 4 and self.buy(size=10),
    )
    result = backtest(tiny_market({"A": [1, 2, 3, 4, 5]}), kind, start="2024-01-03", cash=100)
    assert (brief(result.ledger.fills), result.equity.tolist()) == ([(4, 10, 4)], [100, 100, 110])


def test_nor_does_any_other_callback():
    kind = by_bar(notify_cashvalue=lambda self, *_: self.order_target_size(target=10))
    result = backtest(tiny_market({"A": [1, 2, 3, 4, 5]}), kind, start="2024-01-03", cash=100)
    assert brief(result.ledger.fills) == [(4, 10, 4)]


class Timed(EqualWeightStrategy):
    params = (("cheat", False), ("lookback", 7), ("rebalance", "weekly"))

    def __init__(self):
        self.add_timer(bt.timer.SESSION_START, weekdays=[1], cheat=self.p.cheat)

    def is_due(self, today):
        return False

    def notify_timer(self, timer, when):
        self.rebalance_now()


@pytest.mark.parametrize("options", [{}, {"runonce": False}, {"quicknotify": True}], ids=str)
@pytest.mark.parametrize(
    ("fill", "cheat"), [("next-open", False), ("close", False), ("close", True)]
)
def test_a_timer_s_rebalance_is_the_schedule_s(fill, cheat, options):
    start = {"start": "2024-01-15"}
    expected = backtest(MARKET, "equal-weight", lookback=7, rebalance="weekly", fill=fill, **start)
    assert backtest(MARKET, Timed, fill=fill, cheat=cheat, **start).ledger == expected.ledger
    cerebro = new_cerebro(**options)
    MARKET.add_to(cerebro)
    cerebro.addstrategy(Timed, fill=fill, cheat=cheat)
    strategy, said = finished(cerebro)
    assert (fills_of(strategy), said) == (expected.ledger.fills, "")


def test_a_deposit_is_no_return_and_can_be_spent_on_the_next_bar():
    kind = by_bar(
        bar1=lambda self: self.buy(size=10),
        bar2=lambda self: [self.broker.add_cash(300), self.buy(size=30)],
        bar4=lambda self: [self.sell(size=10), self.broker.add_cash(-110)],
    )
    result = backtest(tiny_market({"A": [10, 10, 10, 11, 11, 11]}), kind, cash=100)
    assert result.returns.tolist() == pytest.approx([0, 0, 0.1, 0, 0])
    assert (result.net_deposits, result.capital_gain, result.final_value) == (190, 40, 330)


def test_a_saver_earns_what_the_plain_strategy_does():
    class Saver(EqualWeightStrategy):
        def next(self):
            if len(self) in (1, 40):
                self.broker.add_cash(1e6)
            super().next()

    options = {"lookback": 5, "rebalance": "daily", "fill": "close"}
    saver, plain = backtest(MARKET, Saver, **options), backtest(MARKET, "equal-weight", **options)
    assert saver.net_deposits == 2e6
    assert saver.returns.drop(MARKET.dates[40]).tolist() == pytest.approx(
        plain.returns.drop(MARKET.dates[40]).tolist(), abs=1e-4
    )


def test_a_withdrawal_takes_no_more_than_the_cash():
    result = backtest(
        FLAT,
        by_bar(
            bar1=lambda self: self.broker.add_cash(-150), bar4=lambda self: self.broker.add_cash(30)
        ),
        cash=100,
    )
    assert (result.net_deposits, result.total_return) == (-70, 0)
    assert told(result, "100.00 of 150.00")


def test_cash_set_at_the_start_is_a_deposit_and_cash_from_nowhere_is_an_error():
    result = backtest(FLAT, by_bar(start=lambda self: self.broker.setcash(500)), cash=100)
    assert (result.net_deposits, result.total_return) == (400, 0)
    forger = by_bar(bar3=lambda self: self.broker.setcash(500))
    with pytest.raises(AuditError, match=r"2024-01-03: the cash is 500\.00.*add_cash"):
        backtest(FLAT, forger, cash=100)
    assert "the audit of this run failed" in script(FLAT, forger)[1]


SAVER = """
import backtrader as bt

class Saver(bt.Strategy):
    def start(self):
        self.broker.add_cash(50)

    def next(self):
        if len(self) % 3 == 0:
            self.broker.add_cash(500)
        self.buy()
"""


@pytest.mark.slow
def test_a_paper_account_books_a_strategy_s_deposits_once(tmp_path):
    (tmp_path / "saver.py").write_text(SAVER)
    write_prices(MARKET, path := tmp_path / "p.csv")
    given = {"strategy": f"{tmp_path}/saver.py:Saver", "cash": 1000, "start": "2024-01-01"}
    account = PaperAccount.create(tmp_path / "a", path, **given)
    assert [account.run(day).notices for day in MARKET.dates[[1, 2, 3, 8, 9]]] == [[]] * 5
    found, expected = account.result(), backtest(path, end=MARKET.dates[9], **given)
    assert (found.net_deposits, found.ledger.fills) == (1550, expected.ledger.fills)
    assert found.returns.tolist() == pytest.approx(expected.returns.tolist())


def entry_and_stop(self):
    self.buy()
    self.sell(exectype=bt.Order.Stop, price=95)


def bracket_by_hand(self):
    entry = self.buy(transmit=False)
    self.sell(exectype=bt.Order.Stop, price=95, parent=entry, transmit=False)
    self.sell(exectype=bt.Order.Limit, price=200, parent=entry)


def bracket(self):
    self.buy_bracket(exectype=bt.Order.Market, stopprice=95, limitprice=200)


@pytest.mark.parametrize("send", [entry_and_stop, bracket_by_hand, bracket])
@pytest.mark.parametrize(("opens", "shares"), [(99, 100), (104, 96)])
def test_an_unsized_stop_protects_the_entry_that_it_is_sent_with(send, opens, shares):
    market = changed(FALLING, open=FALLING.close.where(FALLING.close != 99, opens))
    result = backtest(market, by_bar(bar1=send), cash=10_000)
    assert brief(result.ledger.fills) == [(2, shares, opens), (8, -shares, 95)]
    assert not told(result, "short")


def test_it_does_so_on_the_entry_s_own_bar():
    market = tiny_market({"A": [100, 90, 80]}, open={"A": [100, 100, 90]})
    result = backtest(market, by_bar(bar1=entry_and_stop), cash=1000)
    assert brief(result.ledger.fills) == [(2, 10, 100), (2, -10, 95)]


def test_a_bracket_protects_an_entry_that_filled_in_parts_or_at_the_close():
    opens = FALLING.close.where(FALLING.close != 98, 200)
    thin = changed(FALLING, volume=FALLING.close * 0 + 99, open=opens)
    result = backtest(thin, by_bar(bar1=bracket), cash=10_000)
    assert brief(result.ledger.fills)[0] == (2, 99, 99)
    assert result.shares["A"].iloc[-1] == 0
    cheat = by_bar(start=lambda self: self.broker.set_coc(True), bar1=bracket)
    assert brief(backtest(FALLING, cheat, cash=1000).ledger.fills) == [(1, 10, 100), (8, -10, 95)]


def test_an_unsized_bracket_without_cash_is_no_order():
    result = backtest(FALLING, by_bar(bar1=bracket), cash=50)
    assert (len(result.fills), told(result, "too little cash for a lot")) == (0, True)


class Filtered(RebalanceStrategy):
    params = (("lookback", 5),)

    def __init__(self):
        self.average = bt.ind.SMA(self.data, period=30)

    def target_weights(self, snapshot):
        assert not math.isnan(self.average[0])
        return {"S1": 1}


def test_the_first_decision_waits_for_the_indicators():
    assert backtest(MARKET, Filtered).ledger.rebalances[0].date == MARKET.dates[29].date()
    assert decide(MARKET, Filtered).rebalance.targets == {"S1": 1}
    short = backtest(MARKET, Filtered, end=MARKET.dates[20])
    assert told(short, "still waiting at the end, for the 30 bars of S0")


@pytest.mark.parametrize("listed", [30, 70])
def test_a_young_stock_waits_for_its_own_indicator_and_stops_no_other(listed):
    class WithAverages(EqualWeightStrategy):
        def __init__(self):
            self.averages = [bt.ind.SMA(feed, period=20) for feed in self.datas]

    close = MARKET.close.copy()
    close.iloc[:listed, 2] = np.nan
    market, params = changed(MARKET, close=close), {"lookback": 2, "rebalance": "daily"}
    entries = backtest(market, WithAverages, **params).ledger.rebalances
    with_young = min(max(61 - listed, 0), 61)
    assert [len(entry.targets) for entry in entries] == [2] * (61 - with_young) + [3] * with_young
    assert script(market, WithAverages, 1e6, **params)[0].rebalances == entries


def test_a_plain_strategy_is_told_that_a_late_listing_holds_it_back():
    market = tiny_market({"A": [10] * 5, "B": [np.nan] * 3 + [5] * 2})
    kind = by_bar(__init__=lambda self: setattr(self, "average", bt.ind.SMA(self.data1, period=3)))
    assert told(backtest(market, kind), "until every feed had started: B did on 2024-01-04")
    assert not told(backtest(market, kind, start="2024-01-04"), "held")


class Custom(bt.brokers.BackBroker):
    pass


def test_a_broker_set_after_the_feeds_applies_splits_too():
    def shares(kind):
        cerebro = new_cerebro()
        tiny_market({"A": [10, 10, 5]}, splits={"A": [1, 1, 2]}).add_to(cerebro)
        cerebro.broker = kind(cash=1000)
        cerebro.addstrategy(by_bar(bar1=lambda self: self.buy(size=100)))
        strategy, said = finished(cerebro)
        return strategy.position.size, "derive it from MarketBroker" in said

    assert (shares(bt.brokers.BackBroker), shares(Custom)) == ((200, False), (100, True))


@pytest.mark.parametrize("own_feeds", [True, False])
def test_with_leverage_weights_still_invest_the_equity_once(own_feeds):
    cerebro = new_cerebro()
    for ticker in () if own_feeds else MARKET.tickers:
        cerebro.adddata(bt.feeds.PandasData(dataname=frame_of(MARKET, ticker)), name=ticker)
    if own_feeds:
        MARKET.add_to(cerebro)
    cerebro.broker.setcommission(leverage=2)
    cerebro.addstrategy(EqualWeightStrategy, lookback=5, rebalance="weekly")
    strategy, said = finished(cerebro)
    expected = backtest(MARKET, "equal-weight", lookback=5, rebalance="weekly")
    assert (fills_of(strategy), said) == (expected.ledger.fills, "")
    assert cerebro.broker.getvalue() == pytest.approx(expected.final_value)


def test_a_plain_strategy_may_use_the_leverage_and_is_told():
    kind = by_bar(
        start=lambda self: self.broker.setcommission(leverage=2),
        bar1=lambda self: self.buy(size=15),
    )
    market = tiny_market({"A": [10, 10, 5, 6]}, splits={"A": [1, 1, 2, 1]})
    result = backtest(market, kind, cash=100)
    assert (result.equity.tolist(), result.min_cash) == ([100, 100, 100, 130], -50)
    assert told(result, "bought with borrowed cash")


def cash_seen(strategy):
    return strategy.stats.broker.cash[-1]


def test_the_standard_observers_are_there_for_a_strategy_that_reads_them():
    kind = by_bar(bar3=lambda self: self.buy(size=cash_seen(self) / 20))
    assert brief(backtest(FLAT, kind, cash=100).ledger.fills) == [(4, 5, 10)]
    seen = []
    stop = {"stop": lambda self: seen.append(self.stats.broker.value[0])}
    backtest(FLAT, by_bar(start=lambda self: seen.append("start"), **stop), cash=100)
    assert seen == ["start", 100]


def test_a_market_without_volume_can_be_plotted():
    import backtrader.plot  # noqa: F401, which picks a backend that needs a screen
    import matplotlib.pyplot

    matplotlib.use("Agg", force=True)
    cerebro = bt.Cerebro()
    load_market(quiet_market(2, 30).close).add_to(cerebro)
    cerebro.run()
    assert len(cerebro.plot(iplot=False)) == 1
    assert math.isnan(cerebro.datas[0].volume[0])
    matplotlib.pyplot.close("all")


@pytest.mark.parametrize("where", ["broker", "sizer"])
def test_fractions_add_up_and_close_their_trade(where):
    closed = []
    kind = by_bar(
        bar1=lambda self: self.buy(size=0.1),
        bar2=lambda self: self.buy(size=0.2004),
        bar3=lambda self: self.sell(size=0.3),
        bar4=lambda self: self.buy(),
        notify_trade=lambda self, trade: closed.append(trade.isclosed),
    )
    cerebro = new_cerebro()
    cerebro.broker = MarketBroker(cash=10, lot_size=0.001 if where == "broker" else 1)
    cerebro.addsizer(LotSizer, lot_size=0.001 if where == "sizer" else None)
    tiny_market({"A": [30] * 5}).add_to(cerebro)
    cerebro.addstrategy(kind)
    strategy, said = finished(cerebro)
    assert [fill.shares for fill in fills_of(strategy)] == [0.1, 0.2, -0.3, 0.333]
    assert (closed, said) == ([False, True, False], "")


def test_a_target_percentage_is_reached_in_fractions():
    aims = {f"bar{n}": lambda self, n=n: self.order_target_percent(target=0.5 / n) for n in (1, 2)}
    result = backtest(tiny_market({"A": [6e4] * 3}), by_bar(**aims), cash=1e4, lot_size=0.001)
    assert result.fills.shares.tolist() == [0.083, -0.041]


@pytest.mark.parametrize(
    "steps",
    [
        {"bar1": lambda self: self.sell(size=5)},
        {"bar1": lambda self: self.sell()},
        {"bar1": lambda self: self.order_target_percent(target=-0.5)},
        {"bar1": lambda self: self.sell_bracket(size=5, price=9, stopprice=20, limitprice=5)},
        {"bar1": lambda self: self.buy(), "bar2": lambda self: [self.close(), self.sell()]},
        {"bar1": lambda self: self.buy(size=5), "bar2": lambda self: self.sell(size=10)},
    ],
)
def test_a_short_sale_is_named(steps):
    result = backtest(FLAT, by_bar(**steps), cash=100)
    assert result.warnings[0].startswith("short sales are not supported")
    assert result.shares.to_numpy().sum(axis=1)[-1] == 0
    cerebro = new_cerebro(100)
    FLAT.add_to(cerebro)
    cerebro.addsizer(LotSizer)
    cerebro.addstrategy(by_bar(**steps))
    assert "short sales are not supported" in finished(cerebro)[1]


def test_so_is_one_that_the_stock_broker_carries_out():
    class Hedged(EqualWeightStrategy):
        def next(self):
            super().next()
            if len(self) == 3:
                self.sell(size=150)

    cerebro = new_cerebro(1000)
    cerebro.adddata(bt.feeds.PandasData(dataname=frame_of(FLAT, "A")), name="A")
    cerebro.addstrategy(Hedged, lookback=0)
    assert "the stock broker went short of A on 2024-01-04" in finished(cerebro)[1]


def test_a_purchase_that_loses_much_to_the_cash_or_the_lot_is_named():
    kind = by_bar(bar1=lambda self: self.buy(size=50))
    assert told(backtest(FLAT, kind, cash=100), "fit the cash: first, 50 A on 2024-01-02 became 10")
    assert told(backtest(FLAT, kind, lot_size=100), "fit whole lots")
    assert backtest(FLAT, kind, cash=490).warnings == []


def test_futures_are_named():
    futures, holder = {"margin": 2, "mult": 10}, by_bar(bar1=lambda self: self.buy(size=200))
    strategy, said = script(FLAT, holder, scheme=futures)
    assert (strategy.position.size, "futures-like commission scheme" in said) == (200, True)
    with pytest.raises(SettingError, match="futures are not supported"):
        script(FLAT, EqualWeightStrategy, scheme=futures, lookback=1)
    own = by_bar(bar1=lambda self: [self.broker.setcommission(**futures), self.buy(size=1)])
    with pytest.raises(SettingError, match="futures"):
        backtest(FLAT, own)


def test_interest_that_overdraws_the_cash_is_named_and_stops_no_rebalance():
    scheme = {"interest": 0.2, "interest_long": True}
    strategy, said = script(MARKET, MinVarianceStrategy, 1e6, scheme, lookback=10)
    assert ({e.status for e in strategy.rebalances}, "interest_long" in said) == ({"optimal"}, True)


@pytest.mark.parametrize("kind", [EqualWeightStrategy, by_bar(bar1=lambda self: self.buy(size=1))])
def test_two_strategies_on_one_account_are_named(kind):
    cerebro = new_cerebro()
    quiet_market(2, 260).add_to(cerebro)
    for _ in range(2):
        cerebro.addstrategy(kind)
    with pytest.warns(BtRobustWarning, match="two strategies on one account"):
        cerebro.run()


def test_a_script_s_rate_that_is_surely_a_percentage_is_named():
    holder = by_bar(bar1=lambda self: self.buy(size=10))
    assert "commission=0.15 means 15%" in script(FLAT, holder, scheme={"commission": 0.15})[1]
    assert script(FLAT, holder, scheme={"commission": 0.0015})[1] == ""
    per_share = {"commission": 1, "commtype": bt.CommInfoBase.COMM_FIXED, "stocklike": True}
    assert script(FLAT, holder, scheme=per_share)[1] == ""
    assert Costs(0.01, 0.01, slippage=0.02).doubts() == []
