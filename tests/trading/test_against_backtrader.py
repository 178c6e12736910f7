"""Random long-only plain strategies, through ``backtest`` and through Backtrader alone."""

import datetime as dt
import random
from dataclasses import replace

import backtrader as bt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bt_robust import MarketBroker, backtest
from bt_robust.trading.internals import quick_feeds, shortcuts
from tests.support.markets import ranged_market, tiny_market, with_split
from tests.support.scripts import by_bar, finished, frame_of, new_cerebro


class Dice(bt.Strategy):
    """Its moves depend on the seed, its positions, and prices relative to each other."""

    params = (("seed", 0), ("cheat", False))

    def __init__(self):
        self.rng, self.live = random.Random(self.p.seed), {id(feed): [] for feed in self.datas}
        self.averages = {id(feed): bt.ind.SMA(feed, period=5) for feed in self.datas}
        self.executed, self.trades = [], []
        cheat = self.rng.random() < 0.3
        self.add_timer(bt.timer.SESSION_START, weekdays=[self.rng.randint(1, 5)], cheat=cheat)
        self.broker.set_coc(self.p.cheat)

    def notify_timer(self, timer, when):
        if self.rng.random() < 0.5:
            self.broker.add_cash(self.rng.choice([5000, -3000]))
        if not (self.p.cheat and timer.p.cheat):
            self.buy(self.rng.choice(self.datas), size=30)

    def notify_order(self, order):
        for bit in order.executed.iterpending():
            self.executed.append(
                (bt.num2date(bit.dt).date(), order.data._name, bit.size, bit.price)
            )

    def next(self):
        for feed in self.datas:
            live = [order for order in self.live[id(feed)] if order is not None and order.alive()]
            if live and self.rng.random() < 0.1:
                self.cancel(live[0])
            elif not live and self.rng.random() < 0.6:
                self.live[id(feed)] = self.move(feed)

    def move(self, feed):
        rng, price, held = self.rng, feed.close[0], self.getposition(feed).size
        size = 30 * rng.randint(1, 9)
        below, above = price * rng.uniform(0.96, 0.999), price * rng.uniform(1.001, 1.04)
        valid, kinds = dt.timedelta(days=rng.randint(1, 9)), bt.Order
        moves = [
            lambda: [self.buy(feed, size)] if price > self.averages[id(feed)][0] else [],
            lambda: [self.buy(feed, size, below, exectype=kinds.Limit, valid=valid)],
            lambda: [self.buy(feed, size, above, exectype=kinds.Stop, valid=valid)],
            lambda: [self.buy(feed, size, above, above * 1.01, exectype=kinds.StopLimit)],
            lambda: [self.buy(feed, size), self.sell(feed, size, below, exectype=kinds.Stop)],
            lambda: self.buy_bracket(feed, size, price * 0.999, stopprice=below, limitprice=above),
            lambda: [self.buy(feed, size, exectype=kinds.Close)],
        ]
        if held > 29:
            moves += [
                lambda: [self.close(feed)],
                lambda: [self.sell(feed, min(held, 30), above, exectype=kinds.Limit, valid=valid)],
                lambda: [self.sell(feed, held, exectype=kinds.StopTrail, trailamount=price / 31)],
                lambda: [self.sell(feed, held, exectype=kinds.StopTrail, trailpercent=0.03)],
                lambda: [
                    first := self.sell(feed, held, below, exectype=kinds.Stop),
                    self.sell(feed, held, above, exectype=kinds.Limit, oco=first),
                ],
            ]
        return rng.choice(moves)()


def in_backtrader(market, **params):
    cerebro = bt.Cerebro(stdstats=False)
    for ticker in market.tickers:
        cerebro.adddata(bt.feeds.PandasData(dataname=frame_of(market, ticker)), name=ticker)
    cerebro.broker.setcash(1e7)
    cerebro.broker.setcommission(0.001)
    cerebro.addstrategy(Dice, **params)
    return cerebro.run()[0]


def fields_of(thing, *left_out):
    return {name: value for name, value in vars(thing).items() if name not in left_out}


class Witness(Dice):
    """Notes every field of its orders and trades, and what its feeds and its broker show."""

    def start(self):
        self.seen, self.first_ref = [], next(bt.Order.refbasis)

    def notify_order(self, order):
        shown = {name: getattr(order, name) for name in {*vars(order), *vars(order.p)}}
        for each in (shown, params := dict(vars(order.p))):
            each.update(owner=each["owner"] is self, data=each["data"]._name)
            each["parent"] = each["parent"] and each["parent"].ref - self.first_ref
        shown.update(ref=order.ref - self.first_ref, p=params, params=order.params is order.p)
        shown.update(comminfo=type(order.comminfo), info=dict(order.info))
        shown.update({part: fields_of(shown[part], "exbits") for part in ("created", "executed")})
        self.seen.append((type(order), shown, [vars(b) for b in order.executed.iterpending()]))

    def notify_trade(self, trade):
        self.seen.append(fields_of(trade, "ref", "data"))

    def prenext(self):
        for feed in filter(len, self.datas):
            now = feed.datetime.datetime(), [(len(line), line[0]) for line in feed.lines]
            self.seen.append((now, fields_of(self.getposition(feed)), self.broker.getvalue()))

    def next(self):
        self.prenext()
        super().next()
        if len(self) == 70:
            self.env.runstop()


@pytest.mark.parametrize("seed", range(4))
def test_the_shortcuts_change_nothing_that_a_script_sees(seed, monkeypatch):
    def seen():
        cerebro, market = new_cerebro(1e7), ranged_market(seed, stocks=4)
        close = market.close.copy()
        close.iloc[[0, 1, 30], 2] = float("nan")  # this feed has dates of its own
        replace(market, close=close).add_to(cerebro)
        cerebro.addstrategy(Witness, seed=seed, cheat=seed == 3)
        return finished(cerebro)[0].seen

    quick = seen()
    monkeypatch.setattr(shortcuts, "install", lambda broker: None)
    monkeypatch.setattr(shortcuts, "clone_of", bt.Order.clone)
    monkeypatch.setattr(quick_feeds, "step_together", lambda cerebro: None)
    monkeypatch.setattr(quick_feeds.QuickFeed, "advance", bt.DataBase.advance)
    for name in ("__getitem__", "datetime"):
        monkeypatch.delattr(quick_feeds.QuickLine, name)
    assert len(quick) > 400
    assert quick == seen()


def test_a_broker_keeps_its_own_methods_and_an_order_its_adjustable_terms():
    class Doubling(bt.brokers.BackBroker):
        def buy(self, owner, data, size, **terms):
            return super().buy(owner, data, 2 * size, **terms)

    class Broker(MarketBroker, Doubling):
        pass

    def trade(self):
        self.buy(size=3)
        self.stop_loss = self.sell(size=6, exectype=bt.Order.StopTrail, trailamount=50)
        self.stop_loss.p.trailamount = 60

    cerebro = new_cerebro()
    cerebro.broker = Broker()
    tiny_market({"A": [100] * 3}).add_to(cerebro)
    cerebro.addstrategy(by_bar(bar1=trade))
    strategy, _ = finished(cerebro)
    assert (strategy.position.size, strategy.stop_loss.trailamount) == (6, 60)
    assert not {"sell", "_ococheck"} & vars(cerebro.broker).keys()


@pytest.mark.slow
@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_the_fills_are_backtrader_s_own(seed):
    market = ranged_market(seed)
    plain = in_backtrader(market, seed=seed)
    result = backtest(market, Dice, seed=seed, cash=1e7, commission=0.001)
    fills = [(f.date, f.ticker, f.shares, f.price) for f in result.ledger.fills]
    assert len(fills) > 10
    assert sorted(fills) == sorted(plain.executed)
    assert result.final_value == pytest.approx(plain.broker.getvalue(), abs=1e-5)
    assert not any("short" in line for line in result.warnings)


@pytest.mark.slow
@settings(max_examples=40)
@given(
    st.integers(0, 10**6),
    st.integers(1, 79),
    st.sampled_from([2, 3, 1.5, 0.1, 1 / 3]),
    st.booleans(),
)
def test_on_adjusted_prices_a_split_changes_nothing(seed, bar, ratio, cheat):
    market, options = ranged_market(seed), {"seed": seed, "cheat": cheat, "cash": 1e7}
    plain = backtest(market, Dice, commission=0.001, **options)
    split = backtest(
        with_split(market, bar, ratio), Dice, commission=0.001, adjusted=True, **options
    )
    assert split.equity.tolist() == pytest.approx(plain.equity.tolist(), abs=1e-5)
    day = market.dates[bar].date()
    times = [ratio if f.ticker == "S0" and f.date >= day else 1 for f in plain.ledger.fills]
    assert split.fills.shares.tolist() == pytest.approx(plain.fills.shares * times)
    assert split.fills.price.tolist() == pytest.approx(plain.fills.price / times)
    assert not any("split" in line or "short" in line for line in split.warnings)


@pytest.mark.slow
@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([1.0734, 1 / 7]))
def test_and_one_that_leaves_fractions_changes_only_the_lots(seed, ratio):
    market, options = ranged_market(seed), {"seed": seed, "cash": 1e7, "lot_size": 0.001}
    plain = backtest(market, Dice, **options)
    split = backtest(with_split(market, 30, ratio), Dice, adjusted=True, **options)
    assert split.capital_gain == pytest.approx(plain.capital_gain, abs=5)
    assert split.ledger.actions or not plain.shares["S0"].iloc[29]
