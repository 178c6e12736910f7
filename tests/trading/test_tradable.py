"""Feeds that are not for trading."""

import backtrader as bt
import pandas as pd
import pytest

from bt_robust import EqualWeightStrategy, SettingError, backtest, load_market
from tests.support.commands import run_json
from tests.support.markets import ranged_market
from tests.support.scripts import csv_feed, fills_of, finished, frame_of, new_cerebro
from tests.support.strategies import ENGINES

MARKET = ranged_market(3)
DAYS = pd.date_range("2023-12-01", "2024-05-01")  # more of them than the stocks have
INDEX = pd.DataFrame({"close": 1000.0 + DAYS.day}, DAYS)
EXPECTED = backtest(MARKET, "equal-weight", lookback=10).ledger.fills


def as_frame(cerebro):
    return cerebro.adddata(bt.feeds.PandasData(dataname=INDEX), name="INDEX")


def as_file(cerebro):
    return cerebro.adddata(csv_feed(INDEX), name="INDEX")


def as_market(cerebro):
    load_market({"INDEX": INDEX.loc[MARKET.dates]}).add_to(cerebro)
    return cerebro.datas[-1]


def run(cerebro, **params):
    cerebro.addstrategy(EqualWeightStrategy, lookback=10, **params)
    strategy, said = finished(cerebro)
    assert all(day.year > 1 for day in strategy.analyzers.capitalgain.book.dates)
    return fills_of(strategy), said


@pytest.mark.parametrize("add", [as_frame, as_file, as_market])
@pytest.mark.parametrize("watcher", [bt.observers.Benchmark, bt.analyzers.TimeReturn])
def test_a_benchmark_beside_a_market_changes_no_fill(add, watcher):
    cerebro = new_cerebro()
    index = add(cerebro)
    MARKET.add_to(cerebro)
    (cerebro.addobserver if watcher is bt.observers.Benchmark else cerebro.addanalyzer)(
        watcher, data=index
    )
    assert run(cerebro) == (EXPECTED, "")


def test_two_markets_are_told_apart_at_one_address():
    cerebro, market = new_cerebro(), MARKET.select(["S0", "S1"])
    market.add_to(cerebro)
    vars(market).clear()  # as if it were freed, and the next took its place
    vars(market).update(vars(MARKET.select(["S2"])))
    market.add_to(cerebro)
    assert len({feed.origin for feed in cerebro.datas}) == 2
    cerebro.addobserver(bt.observers.Benchmark, data=cerebro.datas[2])
    assert {fill.ticker for fill in run(cerebro)[0]} == {"S0", "S1"}


def test_a_stock_of_the_market_may_be_the_benchmark_and_a_weekly_copy_is_not_bought():
    cerebro = new_cerebro()
    MARKET.add_to(cerebro)
    cerebro.addanalyzer(bt.analyzers.TimeReturn, data=cerebro.datas[1])
    cerebro.resampledata(cerebro.datas[0], timeframe=bt.TimeFrame.Weeks)
    assert run(cerebro) == (EXPECTED, "")


def test_any_other_feed_beside_a_market_is_bought_with_a_warning():
    cerebro = new_cerebro()
    MARKET.add_to(cerebro)
    as_frame(cerebro)
    fills, said = run(cerebro)
    assert "INDEX" in {fill.ticker for fill in fills}
    assert "may be bought, though added beside a Market: INDEX; tradable=" in said


@pytest.mark.parametrize("by_name", [True, False])
def test_the_parameter_settles_it_among_stock_feeds(by_name):
    cerebro = new_cerebro()
    cerebro.addobserver(bt.observers.Benchmark, data=as_frame(cerebro))
    for ticker in MARKET.tickers:
        cerebro.adddata(bt.feeds.PandasData(dataname=frame_of(MARKET, ticker)), name=ticker)
    assert run(cerebro, tradable=MARKET.tickers if by_name else cerebro.datas[1:]) == (EXPECTED, "")
    cerebro.strats.clear()
    assert "though the benchmark of an analyzer or observer: INDEX" in run(cerebro)[1]


@pytest.mark.parametrize("engine", ENGINES)
def test_it_works_in_a_backtest_and_as_a_flag(engine):
    found = backtest(MARKET, "min-variance", lookback=10, tradable=["S0", "S2"], engine=engine)
    alone = backtest(MARKET.select(["S0", "S2"]), "min-variance", lookback=10)
    assert (found.ledger.fills, found.warnings) == (alone.ledger.fills, [])
    with pytest.raises(SettingError, match="tradable names S9"):
        backtest(MARKET, "equal-weight", lookback=10, tradable=["S9"], engine=engine)
    flags = ["--strategy", "equal-weight", "--tradable", "IBM,MSFT", "--engine", engine]
    assert run_json("optimize", "demo", *flags)["weights"] == {"IBM": 0.5, "MSFT": 0.5}
