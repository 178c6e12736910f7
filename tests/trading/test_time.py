"""A bar is a trading period, however its feeds stamp it and whenever they arrive."""

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from bt_robust import EqualWeightStrategy, MinVarianceStrategy, backtest
from tests.support.markets import changed, ranged_market, with_split
from tests.support.scripts import brief, by_bar, csv_feed, fills_of, finished, frame_of, new_cerebro

WHOLE = ranged_market(1)
CLOSE = WHOLE.close.copy()
CLOSE.iloc[[30, 31, 45], 1] = CLOSE.iloc[:4, 2] = np.nan
MARKET = changed(WHOLE, close=CLOSE)
PARAMS = {"lookback": 10, "rebalance": 3}


def pandas_feed(frame, **params):
    return bt.feeds.PandasData(dataname=frame, **params)


def at_four(frame):
    return pandas_feed(frame.set_axis(frame.index + pd.Timedelta(hours=16)))


def in_jakarta(frame):
    return pandas_feed(frame.tz_localize("Asia/Jakarta"))


class Live(bt.feeds.PandasData):
    """Like a store's feed, it gives None without a bar. Bar n comes at poll 5n + ``delay``."""

    params = (("delay", 0), ("backfill", 0), ("clock", None))

    def islive(self):
        return True

    def _load(self):
        frame, clock = self.p.dataname, self.p.clock
        clock[0] += self is self.getenvironment().datas[0]
        if self._idx + 1 >= len(frame):
            return False
        bar = WHOLE.dates.get_loc(frame.index[self._idx + 1].normalize())
        if clock[0] < 5 * (bar + 1) + self.p.delay:
            return None
        self.put_notification(self.DELAYED if bar < self.p.backfill else self.LIVE)
        return super()._load()


def run(makers, market=MARKET, strategy=MinVarianceStrategy, options=(), **params):
    cerebro = new_cerebro(**dict(options))
    for ticker, make in zip(market.tickers, makers, strict=True):
        cerebro.adddata(make(frame_of(market, ticker)), name=ticker)
    cerebro.addstrategy(strategy, **PARAMS | params)
    return finished(cerebro)


def live_feeds(delays, **params):
    clock = [0]
    return [lambda f, d=d: Live(dataname=f, delay=d, clock=clock, **params) for d in delays]


@pytest.mark.slow
@pytest.mark.parametrize("fill", ["next-open", "close"])
@pytest.mark.parametrize("options", [{}, {"runonce": False}, {"preload": False}], ids=str)
@pytest.mark.parametrize(
    "makers", [(csv_feed, pandas_feed, at_four), (at_four, csv_feed, in_jakarta)]
)
def test_daily_feeds_stamped_at_different_hours_give_the_backtest(makers, options, fill):
    strategy, said = run(makers, options=options, fill=fill)
    if in_jakarta in makers and "preload" in options:
        assert "the feeds are out of step: bars of S1" in said
        return
    expected = backtest(MARKET, "min-variance", fill=fill, **PARAMS).ledger
    assert (strategy.rebalances, fills_of(strategy)) == (expected.rebalances, expected.fills)
    assert "audit" not in said
    assert "out of step" not in said


@pytest.mark.slow
@pytest.mark.parametrize("delays", [(0, 1, 2), (3, 0, 0)])
def test_so_do_live_feeds_that_arrive_a_moment_apart(delays):
    strategy, _ = run(live_feeds(delays), WHOLE)
    assert fills_of(strategy) == backtest(WHOLE, "min-variance", **PARAMS).ledger.fills


def test_a_live_feed_that_stops_holds_the_others_up_for_three_bars():
    ended = changed(
        WHOLE, close=WHOLE.close.mask((WHOLE.dates >= "2024-02-12")[:, None] & [False, False, True])
    )
    strategy, _ = run(live_feeds((0, 1, 2)), ended, rebalance="daily")
    decided = {entry.date for entry in strategy.rebalances}
    assert [day.day for day in WHOLE.dates[10:].date if day not in decided] == [12, 13, 14]


def test_hourly_rows_that_claim_to_be_daily_are_still_bars_of_their_own():
    hours = pd.date_range("2024-01-01 09:00", periods=80, freq="h")
    strategy, _ = run([lambda frame: pandas_feed(frame.set_axis(hours))] * 3, WHOLE)
    expected = backtest(WHOLE, "min-variance", **PARAMS).ledger.fills
    assert [(f.shares, f.price) for f in fills_of(strategy)] == [
        (f.shares, f.price) for f in expected
    ]


def test_a_plain_order_is_not_filled_by_another_feed_s_step():
    cerebro, market = new_cerebro(), WHOLE.select(["S0"])
    market.add_to(cerebro)
    cerebro.adddata(csv_feed(frame_of(WHOLE, "S1")), name="INDEX")
    limit = {"size": 1, "price": 1e4, "exectype": bt.Order.Limit}
    steps = {"bar3": lambda self: [self.buy(size=2), self.buy(**limit)]}  # the first of 2 January
    cerebro.addstrategy(by_bar(**steps))
    price = market.open.iloc[2, 0]
    assert brief(fills_of(finished(cerebro)[0])) == [(3, 2, price), (3, 1, price)]


def test_a_backfill_fills_the_lookback_and_sends_no_orders():
    strategy, _ = run(live_feeds((0, 1, 2), backfill=40), WHOLE)
    expected = backtest(WHOLE, "min-variance", start=WHOLE.dates[40], **PARAMS)
    assert fills_of(strategy) == expected.ledger.fills
    strategy, said = run(live_feeds((0, 0, 0), backfill=99), WHOLE)
    assert (strategy.rebalances, "to end its backfill and say LIVE" in said) == ([], True)


def test_a_replayed_bar_fills_at_the_next_tick_and_ends_as_the_whole_week():
    cerebro = new_cerebro()
    frame = frame_of(WHOLE, "S0")
    cerebro.replaydata(pandas_feed(frame), timeframe=bt.TimeFrame.Weeks, name="A")
    cerebro.addstrategy(EqualWeightStrategy, lookback=2, rebalance="once")
    strategy, said = finished(cerebro)
    (fill,) = fills_of(strategy)
    assert (str(strategy.rebalances[0].date), str(fill.date)) == ("2024-01-15", "2024-01-16")
    assert (fill.price, said) == (frame.open["2024-01-16"], "")
    assert strategy.tape.window(15)[0].ravel() == pytest.approx(frame.close[4::5].pct_change()[1:])


@pytest.mark.parametrize("adjusted", [False, True])
def test_a_split_inside_a_resampled_bar_needs_adjusted_prices(adjusted):
    def weekly(market):
        cerebro = new_cerebro()
        market.select(["S0"]).add_to(cerebro, adjusted=adjusted)
        cerebro.datas[0].resample(timeframe=bt.TimeFrame.Weeks)
        cerebro.addstrategy(by_bar(bar2=lambda self: self.buy(size=10)))
        return finished(cerebro)[1], cerebro.broker.getvalue()

    (said, value), (_, right) = weekly(with_split(WHOLE, 12, 2)), weekly(WHOLE)
    assert ("a resampled bar" in said, value == pytest.approx(right)) == (not adjusted, adjusted)
