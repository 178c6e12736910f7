"""Splits as indicators, analyzers and stops see them."""

import backtrader as bt
import numpy as np
import pytest

from bt_robust import EqualWeightStrategy, PaperAccount, SettingError, backtest
from bt_robust.market.writing import write_prices
from tests.support.commands import run_json
from tests.support.markets import eventful_market, ranged_market, tiny_market, with_split
from tests.support.scripts import brief, by_bar, fills_of, finished, new_cerebro

RISING = tiny_market({"A": 100.0 + np.arange(40)})
SPLIT = with_split(RISING, 20, 2)
REMEDY = "adjusted=True"


class Trend(bt.Strategy):
    params = (("line", "close"),)

    def __init__(self):
        self.price = getattr(self.data, self.p.line)
        self.average = bt.ind.SMA(self.price, period=5)

    def next(self):
        if self.price[0] < self.average[0]:
            self.close()
        elif not self.position:
            self.buy(size=100)


def warned(result):
    return [line for line in result.warnings if REMEDY in line]


def test_an_indicator_across_a_split_is_warned_of_and_either_remedy_works():
    (line,) = warned(backtest(SPLIT, Trend))
    assert "the indicator SMA did so at the split of A on 2024-01-29" in line
    for remedy in ({"adjusted": True}, {"line": "adj_close"}):
        result = backtest(SPLIT, Trend, **remedy)
        assert (brief(result.ledger.fills), warned(result)) == ([(8, 100, 105)], [])
        assert (result.shares["A"].iloc[-1], result.capital_gain) == (200, 3400)


def test_adjusted_orders_still_trade_whole_shares():
    kind = by_bar(
        bar1=lambda s: s.buy(size=105), bar25=lambda s: s.sell(size=25), bar26=lambda s: s.close()
    )
    result = backtest(with_split(RISING, 20, 0.1), kind, adjusted=True)
    assert result.fills.shares.tolist() == [105, -2, -8]


class Spread(bt.Indicator):
    lines = ("spread",)

    def __init__(self):
        self.lines.spread = self.data.adj_close - bt.ind.SMA(self.data.adj_close, period=5)


@pytest.mark.parametrize(
    ("steps", "reads_across"),
    [
        ({"__init__": lambda self: setattr(self, "x", bt.ind.ATR(period=3))}, True),
        (
            {"__init__": lambda self: setattr(self, "x", self.data.close / self.data.close(-3))},
            True,
        ),
        (
            {"__init__": lambda self: setattr(self, "x", bt.ind.SMA(self.data.volume, period=3))},
            True,
        ),
        ({"bar22": lambda self: self.data.close[-2]}, True),
        ({"bar22": lambda self: self.data.high.get(size=3)}, True),
        ({"bar22": lambda self: self.data.close[-1]}, False),
        ({"__init__": lambda self: setattr(self, "x", self.data.close > self.data.open)}, False),
        ({"__init__": lambda self: setattr(self, "x", Spread())}, False),
        ({"bar1": lambda self: self.buy()}, False),
    ],
)
def test_only_a_read_across_the_split_is_warned_of(steps, reads_across):
    assert bool(warned(backtest(SPLIT, by_bar(**steps)))) == reads_across


@pytest.mark.parametrize("col", [0, 1])
def test_an_indicator_counts_only_for_its_own_feed(col):
    kind = by_bar(__init__=lambda self: setattr(self, "x", bt.ind.MACD(self.datas[col])))
    assert len(warned(backtest(with_split(ranged_market(0), 50, 2), kind))) == 1 - col


def test_a_split_before_the_start_matters_while_an_indicator_spans_it():
    starts = SPLIT.dates[[23, 24]]
    assert [len(warned(backtest(SPLIT, Trend, start=day))) for day in starts] == [1, 0]


def test_adjusted_sizes_are_shares_as_of_the_start():
    result = backtest(SPLIT, Trend, adjusted=True, start=SPLIT.dates[22])
    assert brief(result.ledger.fills) == [(1, 100, 61.5)]


def test_the_adjusted_lines_use_no_later_knowledge():
    def lines(market):
        cerebro = bt.Cerebro(stdstats=False)
        market.add_to(cerebro)
        cerebro.run()
        return [list(cerebro.datas[0].lines[at].array) for at in range(7, 11)]

    assert lines(SPLIT) == lines(RISING) == [RISING.close["A"].tolist()] * 4


@pytest.mark.parametrize("adjusted", [False, True])
def test_analyzers_and_the_benchmark_observer(adjusted):
    cerebro = new_cerebro()
    SPLIT.add_to(cerebro, adjusted=adjusted)
    cerebro.addanalyzer(bt.analyzers.TimeReturn, data=cerebro.datas[0])
    cerebro.addanalyzer(bt.analyzers.PyFolio)
    cerebro.addobserver(bt.observers.Benchmark, timeframe=bt.TimeFrame.NoTimeFrame)
    cerebro.addstrategy(by_bar(bar1=lambda s: s.buy(size=100), bar30=lambda s: s.close()))
    strategy, said = finished(cerebro)
    assert brief(fills_of(strategy)) == [(2, 100, 101), (12, -200, 65)]
    assert (REMEDY in said) != adjusted
    if adjusted:
        assert min(strategy.analyzers.timereturn.get_analysis().values()) == 0
        assert strategy.stats.benchmark.benchmark[0] == pytest.approx(0.39)
        listed = strategy.analyzers.pyfolio.get_analysis()["transactions"]
        assert [rows[0][0] for rows in listed.values()] == ["amount", 100, -100]


def test_pyfolio_s_transactions_alone_are_warned_of():
    cerebro = new_cerebro()
    SPLIT.add_to(cerebro)
    cerebro.addanalyzer(bt.analyzers.PyFolio)
    cerebro.addstrategy(by_bar(bar1=lambda self: self.buy(size=100)))
    assert "the analyzer Transactions" in finished(cerebro)[1]


@pytest.mark.parametrize("adjusted", [False, True])
def test_a_trailing_stop_keeps_its_distance_through_a_split(adjusted):
    market = with_split(tiny_market({"A": [100, 100, 100, 110, 120, 112, 109, 90]}), 3, 2)
    trail = {"size": 10, "exectype": bt.Order.StopTrail, "trailamount": 10}
    kind = by_bar(bar1=lambda self: self.buy(size=10), bar2=lambda self: self.sell(**trail))
    assert brief(backtest(market, kind, adjusted=adjusted).ledger.fills)[1] == (9, -20, 54.5)


@pytest.mark.parametrize("seed", range(4))
def test_a_rebalancing_strategy_trades_the_same_shares_on_adjusted_feeds(seed):
    market, options = eventful_market(seed), {"lookback": 5, "rebalance": 3, "lot_size": 10}
    plain = backtest(market, "equal-weight", commission=0.001, **options)
    options |= {"commission": 0.001, "engine": "backtrader", "adjusted": True}
    found = backtest(market, "equal-weight", **options)
    assert brief(found.ledger.fills) == brief(plain.ledger.fills)
    assert found.equity.tolist() == pytest.approx(plain.equity.tolist())


STOPPED = """
import backtrader as bt

class Stopped(bt.Strategy):
    def next(self):
        if len(self) == 1:
            self.buy(size=10)
            self.sell(size=10, exectype=bt.Order.Limit, price=130)
"""


def test_the_switch_works_in_the_commands_and_in_a_paper_account(tmp_path):
    (tmp_path / "s.py").write_text(STOPPED)
    write_prices(SPLIT, path := tmp_path / "p.csv")
    kind = f"{tmp_path}/s.py:Stopped"
    fills = run_json("backtest", path, "--strategy", kind, "--adjusted")["fills"]
    assert [(fill["shares"], fill["price"]) for fill in fills] == [(10, 101), (-20, 65)]
    account = PaperAccount.create(tmp_path / "a", path, kind, adjusted=True, start="2024-01-01")
    for day in SPLIT.dates[[3, 22, 23]]:
        (order,) = account.run(day).orders
    assert (order.shares, order.price) == (-20, 65)
    account.run(SPLIT.dates[-1])
    assert account.status()["fills"] == fills


def test_adjusted_orders_never_go_to_a_real_broker():
    cerebro = bt.Cerebro()
    cerebro.broker = bt.BrokerBase()
    cerebro.addstrategy(EqualWeightStrategy)
    with pytest.raises(SettingError, match="needs a simulated broker"):
        SPLIT.add_to(cerebro, adjusted=True)
