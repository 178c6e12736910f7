"""Plain Backtrader strategies that sell short."""

import datetime as dt
import random

import backtrader as bt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bt_robust import LotSizer, MarketBroker, SettingError, backtest
from tests.support.markets import ranged_market, tiny_market, with_split
from tests.support.scripts import brief, by_bar, fills_of, finished, frame_of, new_cerebro


class Dice(bt.Strategy):
    """Goes long and short, and through zero, with orders of every kind."""

    params = (("seed", 0),)

    def __init__(self):
        self.rng, self.live = random.Random(self.p.seed), {id(feed): [] for feed in self.datas}
        self.executed, self.closed = [], []

    def notify_order(self, order):
        for bit in order.executed.iterpending():
            day = bt.num2date(bit.dt).date()
            self.executed.append((day, order.data._name, bit.size, bit.price, round(bit.comm, 8)))

    def notify_trade(self, trade):
        if trade.isclosed:
            self.closed.append(round(trade.pnlcomm, 6))

    def next(self):
        for feed in self.datas:
            live = [order for order in self.live[id(feed)] if order is not None and order.alive()]
            if live and self.rng.random() < 0.1:
                self.cancel(live[0])
            elif not live and self.rng.random() < 0.6:
                self.live[id(feed)] = self.move(feed)

    def move(self, feed):
        rng, price, kinds = self.rng, feed.close[0], bt.Order
        size, valid = 30 * rng.randint(1, 9), dt.timedelta(days=rng.randint(1, 9))
        below, above = price * rng.uniform(0.96, 0.999), price * rng.uniform(1.001, 1.04)
        moves = [
            lambda: [self.buy(feed, size)],
            lambda: [self.sell(feed, size)],
            lambda: [self.close(feed)],
            lambda: [self.order_target_size(feed, rng.choice([-size, size]))],
            lambda: [self.sell(feed, size, above, exectype=kinds.Limit, valid=valid)],
            lambda: [self.sell(feed, size, below, exectype=kinds.Stop, valid=valid)],
            lambda: [self.buy(feed, size, exectype=kinds.StopTrail, trailpercent=0.03)],
            lambda: [self.sell(feed, size), self.buy(feed, size, above, exectype=kinds.Stop)],
            lambda: self.sell_bracket(feed, size, price * 1.001, stopprice=above, limitprice=below),
            lambda: [self.sell(feed, size, exectype=kinds.Close)],
        ]
        return rng.choice(moves)()


class ByValue(Dice):
    def move(self, feed):
        by_value = [self.order_target_percent(feed, target=self.rng.uniform(-0.01, 0.01))]
        return by_value if by_value[0] else super().move(feed)


def in_script(market, kind, seed, ours):
    cerebro = bt.Cerebro(stdstats=False)
    for ticker in () if ours else market.tickers:
        cerebro.adddata(bt.feeds.PandasData(dataname=frame_of(market, ticker)), name=ticker)
    if ours:
        market.add_to(cerebro, shorts=True)
    cerebro.broker.setcash(1e7)
    cerebro.broker.setcommission(0.001)
    cerebro.addstrategy(kind, seed=seed)
    strategy, said = finished(cerebro)
    assert not said
    return sorted(strategy.executed), sorted(strategy.closed), strategy.broker.getvalue()


def check_against_backtrader(seed, kind):
    market = ranged_market(seed)
    (fills, trades, value), ours = (in_script(market, kind, seed, flag) for flag in (False, True))
    assert ours == (fills, trades, pytest.approx(value, abs=1e-5))
    result = backtest(market, kind, seed=seed, cash=1e7, commission=0.001, shorts=True)
    found = sorted((f.date, f.ticker, f.shares, f.price) for f in result.ledger.fills)
    assert found == [fill[:4] for fill in fills]
    assert result.final_value == pytest.approx(value, abs=1e-5)
    assert (result.shares < 0).any(axis=None)


@pytest.mark.parametrize("kind", [Dice, ByValue])
def test_the_fills_are_backtrader_s_own(kind):
    check_against_backtrader(0, kind)


@pytest.mark.slow
@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from([Dice, ByValue]))
def test_the_fills_of_random_strategies_are_backtrader_s_own(seed, kind):
    check_against_backtrader(seed, kind)


def test_on_adjusted_prices_a_split_changes_nothing():
    market, options = ranged_market(1), {"seed": 1, "cash": 1e7, "shorts": True, "borrow_fee": 0.1}
    plain = backtest(market, Dice, **options)
    split = backtest(with_split(market, 40, 3), Dice, adjusted=True, **options)
    assert split.final_value == pytest.approx(plain.final_value, abs=1e-4)


def script(market, kind, cash=1000, broker=None, **terms):
    cerebro = new_cerebro(cash)
    market.add_to(cerebro, **terms)
    if broker is not None:
        cerebro.broker = broker
    cerebro.addstrategy(kind)
    return finished(cerebro)


def test_without_the_option_the_warning_names_it():
    strategy, said = script(tiny_market({"A": [10, 10]}), by_bar(bar1=lambda s: s.sell(size=5)))
    assert (fills_of(strategy), "without shorts=True" in said) == ([], True)


def test_a_script_hears_of_its_margin_call_and_loses_its_stop():
    heard = []
    kind = by_bar(
        bar1=lambda s: (s.sell(size=100), s.buy(size=100, price=30, exectype=bt.Order.Stop)),
        notify_order=lambda s, o: o.alive() or heard.append((o.size, o.getstatusname())),
    )
    market = tiny_market({"A": [10, 10, 17, 17]})
    strategy, said = script(market, kind, broker=MarketBroker(cash=1000), shorts=True)
    assert heard == [(-100, "Completed"), (100, "Canceled"), (65, "Completed")]
    assert (strategy.position.size, strategy.broker.getvalue()) == (-35, 300)
    assert said.startswith("there was a margin call")


def test_a_cover_fills_on_a_loan_and_a_purchase_does_not():
    market = tiny_market({"A": [10, 10, 10, 10], "B": [10, 10, 10, 10]})
    kind = by_bar(
        bar1=lambda s: (s.sell("A", 50), s.buy("B", 200)), bar2=lambda s: s.buy("A", size=80)
    )
    strategy, said = script(market, kind, shorts=True, loan_spread=0.1)
    assert brief(fills_of(strategy)) == [(2, -50, 10), (2, 150, 10), (3, 50, 10)]
    assert strategy.broker.getcash() == pytest.approx(-500 * 1.1 ** (1 / 365))
    assert "purchases were cut to fit the cash" in said
    assert "audit" not in said


def test_no_short_and_an_empty_account_stop_short_sales():
    market = tiny_market({"A": [10, 10, 30, 30, 30], "B": [10] * 5})
    kind = by_bar(bar1=lambda s: (s.sell("A", 100), s.sell("B", 9)), bar3=lambda s: s.sell("A", 5))
    result = backtest(market, kind, cash=1000, shorts=True, no_short="B")
    assert brief(result.ledger.fills) == [(2, -100, 10), (3, 100, 30)]
    assert any("no_short: first of B" in line for line in result.warnings)


def test_a_sale_without_a_size_opens_a_short_and_a_purchase_covers_it():
    kind = by_bar(bar1=lambda s: s.sell(), bar2=lambda s: s.sell(), bar3=lambda s: s.buy())
    cerebro = new_cerebro(1000)
    tiny_market({"A": [10, 10, 10, 10]}).add_to(cerebro, shorts=True)
    cerebro.addstrategy(kind)
    cerebro.addsizer(LotSizer, lot_size=10, fraction=0.55)
    assert brief(fills_of(finished(cerebro)[0])) == [(2, -50, 10), (3, -20, 10), (4, 70, 10)]


def test_what_cannot_work_is_refused():
    market, kind = tiny_market({"A": [10, 10]}), by_bar()
    with pytest.raises(SettingError, match="takes no short"):
        market.add_to(bt.Cerebro(), short=True)
    with pytest.raises(SettingError, match="shortcash"):
        script(market, kind, broker=MarketBroker(shortcash=False), shorts=True)
