"""Runs that open with holdings."""

import backtrader as bt
import pytest

from bt_robust import (
    DataError,
    EqualWeightStrategy,
    MarketBroker,
    Performance,
    SettingError,
    Settings,
    backtest,
    compare,
    decide,
    sweep,
)
from tests.support.commands import run
from tests.support.markets import changed, quiet_market, tiny_market, with_split

ENGINES = pytest.mark.parametrize("engine", ["arrays", "backtrader"])
MARKET = tiny_market({"A": [90, 100, 100, 110], "B": [50, 50, 50, 50]})


class Idle(bt.Strategy):
    pass


@ENGINES
def test_a_ledger_by_eye(engine):
    """Ten A that cost 60 are worth 1,000 on the first day. Five are sold for ten B."""
    result = backtest(MARKET, "equal-weight", lookback=1, holdings={"a": (10, 60)}, engine=engine)
    assert [(f.ticker, f.shares) for f in result.ledger.fills] == [("A", -5), ("B", 10)]
    assert result.equity.tolist() == [1000, 1000, 1050]
    assert (result.initial_cash, result.net_deposits, result.final_value) == (0, 600, 1050)
    assert (result.realised, result.unrealised) == (200, 250)
    assert result.total_return == pytest.approx(0.05)  # the 400 gained before is no return


@pytest.mark.parametrize(
    ("options", "cash"),
    [({}, 0), ({"market": "idx"}, 0), ({"cash": 1e6}, 1e6), ({"market": "idx", "cash": 5}, 5)],
)
def test_there_is_no_cash_beside_holdings_unless_it_is_given(options, cash):
    assert Settings().changed(holdings={"A": 100}, **options).cash == cash
    assert Settings(holdings={"A": 100}).cash == 0
    assert Settings().changed(cash=7).changed(holdings={"A": 100}).cash == 7


def test_the_drivers_agree_with_splits_fractions_and_adjusted_feeds():
    market = with_split(with_split(quiet_market(3, 60), 10, 2), 40, 3)
    held = {"S0000": 10.125, "S0001": (3.3, 71.7), "S0002": 0.7}
    options = {"lookback": 20, "holdings": held, "lot_size": 0.001, "commission": 0.001}
    arrays = backtest(market, "equal-weight", **options)
    assert arrays.shares.iloc[0].tolist() == [10.125, 3.3, 0.7]  # as traded on the first day
    assert arrays.ledger.days[0].cash == 0
    assert backtest(market, "equal-weight", engine="backtrader", **options).ledger == arrays.ledger
    adjusted = backtest(market, "equal-weight", engine="backtrader", adjusted=True, **options)
    assert adjusted.final_value == pytest.approx(arrays.final_value)


def test_a_plain_strategy_can_sell_them_and_is_told_of_the_trade():
    trades = []

    class Seller(bt.Strategy):
        def next(self):
            self.close()

        def notify_trade(self, trade):
            trades.append((trade.isclosed, trade.size, trade.pnl))

    result = backtest(MARKET, Seller, holdings={"A": 10})
    assert (result.cash, result.realised) == (1000, 100)
    assert trades[-1] == (True, 0, 100)


@pytest.mark.parametrize("strategy", [Idle, EqualWeightStrategy])
def test_a_script_s_analyzers_start_from_their_value(strategy):
    cerebro = bt.Cerebro()
    cerebro.broker = MarketBroker(cash=100, holdings={"A": (10, 60)})
    MARKET.add_to(cerebro)
    cerebro.addstrategy(strategy, **({} if strategy is Idle else {"lookback": 1}))
    cerebro.addanalyzer(bt.analyzers.TimeReturn)
    cerebro.addanalyzer(Performance)
    returns, figures = (each.get_analysis() for each in cerebro.run()[0].analyzers)
    assert list(returns.values())[:2] == pytest.approx([0, 0.1])
    assert figures["final_value"] == cerebro.broker.getvalue()
    assert figures["total_return"] == pytest.approx(figures["final_value"] / 1000 - 1)


def test_every_run_of_a_comparison_or_a_sweep_opens_with_them():
    market = with_split(quiet_market(3, 70), 30, 2)
    options = {"lookback": 20, "holdings": {"S0000": 100}}
    compared = compare(market, ["risk-parity"], baselines=["buy-and-hold"], **options)
    swept = sweep(market, "equal-weight", {"rebalance": [5, 10]}, workers=1, **options)
    for result in (*compared.results.values(), *swept.results.values()):
        assert result.equity.iloc[0] == 100 * market.close.iloc[20, 0]
    walk = swept.with_walk(20, 10, "sharpe").walk
    assert walk.result.equity.iloc[0] == 200 * market.close.iloc[40, 0]  # after the split
    settings = Settings(holdings={"S0000": 100})
    plan = decide(market, "equal-weight", settings, lookback=20, calibrate=False)
    assert plan.rebalance.value == 100 * market.close.iloc[-1, 0]


@pytest.mark.parametrize("command", ["backtest", "compare", "sweep --grid band=0 --workers 1"])
def test_the_commands_take_them(command, tmp_path):
    MARKET.close.to_csv(prices := tmp_path / "prices.csv")
    (held := tmp_path / "held.csv").write_text("ticker,shares\nA,10\n")
    options = ["--lookback", "2", "--strategy", "min-variance", "--holdings", held, "--json"]
    assert '"net_deposits": 1000.0' in run(*command.split(), prices, *options).stdout


@pytest.mark.parametrize(
    ("holdings", "message"),
    [
        ({"C": 1}, "C, which has no price.*spelling"),
        ({"B": 1}, "B, which has no price.*start later"),
        ({"A": 1.5}, "holding of A"),
        ({"A": -1}, "proceeds of the short sales"),
        ({"A": (1, 0)}, "cost price of A"),
    ],
)
def test_holdings_that_could_not_be_held_are_refused(holdings, message):
    late = changed(MARKET, close=MARKET.close.assign(B=[None, None, 50, 50]))
    with pytest.raises((DataError, SettingError), match=message):
        backtest(late, "equal-weight", lookback=0, holdings=holdings)
