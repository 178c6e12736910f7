import numpy as np
import pandas as pd
import pytest

from bt_robust import (
    Bootstrap,
    Bounds,
    DataError,
    MovingWindow,
    Nominal,
    RobustOptimizer,
    SettingError,
    ShrunkCovariance,
    TradingCosts,
    backtest,
    load_market,
)
from tests.support import shared
from tests.support.markets import changed, eventful_market, quiet_market, tiny_market
from tests.trading.test_ledger import Scripted, assert_sound

MARKET = quiet_market(5, 200)


@pytest.mark.parametrize(
    ("strategy", "params", "optimizer"),
    [
        ("moving-window", {"window": 20, "radius": 0.5}, RobustOptimizer(MovingWindow(20, 0.5), 5)),
        ("bootstrap", {"seed": 3, "risk_aversion": 50}, RobustOptimizer(Bootstrap(seed=3), 50)),
        ("mean-variance", {"max_weight": 0.3}, RobustOptimizer(Nominal(), 5, [Bounds(upper=0.3)])),
        ("min-variance", {}, RobustOptimizer(ShrunkCovariance())),
        ("robust", {"optimizer": RobustOptimizer(Nominal(), 9)}, RobustOptimizer(Nominal(), 9)),
    ],
)
def test_targets_are_the_optimum_on_the_adjusted_lookback(strategy, params, optimizer):
    market = eventful_market(3, 4)
    entries = backtest(market, strategy, lookback=30, rebalance=2, **params).ledger.rebalances
    free = [entry for entry in entries if not entry.frozen and entry.status != "skipped"]
    assert len(free) > 2
    for entry in free:
        returns = market.returns.loc[: str(entry.date)].tail(30).dropna(axis=1)
        solution = optimizer.optimize(returns.drop(columns=list(entry.left_out), errors="ignore"))
        assert entry.targets == pytest.approx(
            solution.weights[solution.weights > 0].to_dict(), abs=1e-6
        )


def test_cost_aware_uses_the_broker_s_rates_over_the_time_to_the_next_rebalance():
    options = {"lookback": 60, "rebalance": 10, "commission": 0.002, "sales_tax": 0.001}
    aware = backtest(MARKET, "mean-variance", cost_aware=True, **options)
    explicit = RobustOptimizer(Nominal(), costs=TradingCosts(0.002, 0.003, 10))
    assert (
        aware.ledger.fills == backtest(MARKET, "robust", optimizer=explicit, **options).ledger.fills
    )
    assert aware.fees < backtest(MARKET, "mean-variance", **options).fees


@pytest.mark.parametrize(
    ("rule", "dates"),
    [
        ("daily", ["01-15", "01-16", "01-17", "01-18"]),
        ("weekly", ["01-15", "01-21", "01-28", "02-04"]),
        ("monthly", ["01-15", "02-01", "03-01", "04-01"]),
        ("quarterly", ["01-15", "04-01", "07-01", "10-01"]),
        (3, ["01-15", "01-18", "01-23", "01-28"]),
        ("once", ["01-15"]),
    ],
)
def test_schedules(rule, dates):
    entries = backtest(MARKET, "equal-weight", lookback=10, rebalance=rule).ledger.rebalances
    assert [f"{entry.date:%m-%d}" for entry in entries[:4]] == dates


@pytest.mark.parametrize("with_volume", [True, False])
def test_a_suspended_or_newly_listed_stock_is_left_out_with_its_reason(with_volume):
    close, volume = MARKET.close.copy(), MARKET.close * 0 + 1e6
    close.iloc[:, 0], volume.iloc[:, 0] = 100.0, 0
    close.iloc[:150, 1] = np.nan
    market = changed(MARKET, close=close, **({"volume": volume} if with_volume else {}))
    result = backtest(market, lookback=100)
    assert set(result.fills["ticker"]) <= {"S0002", "S0003", "S0004"}
    why = "no recent trade" if with_volume else "price too stale"
    assert result.ledger.rebalances[-1].left_out == {"S0000": why, "S0001": "too short a history"}


def test_a_failed_solve_keeps_the_holdings_and_says_why():
    volume = MARKET.close * 0 + 1e6
    volume.iloc[100:, :3] = 0
    market = changed(MARKET, volume=volume)
    result = backtest(
        market,
        "mean-variance",
        lookback=60,
        constraints=[Bounds({"S0003": 0.5, "S0004": 0.5}), Bounds(upper={"S0003": 0.4})],
    )
    assert not result.ledger.fills
    assert "kept the holdings" in result.warnings[1]
    assert all("Bounds" in entry.note for entry in result.ledger.rebalances)


@pytest.mark.parametrize(
    ("options", "error", "names"),
    [
        ({"lookback": 50}, SettingError, "window=90 is longer than lookback=50"),
        ({}, DataError, "lower --lookback"),
        ({"lookback": 100, "rebalance": "yearly"}, SettingError, "rebalance must be"),
        ({"lookback": 100, "riskaversion": 3}, SettingError, "did you mean risk_aversion"),
        ({"lookback": 100, "start": "2030-01-01"}, SettingError, "after the last price"),
        ({"lookback": 100, "lot_size": {"S9": 5, "*": 1}}, SettingError, "S9"),
        ({"lookback": 100, "cash": 0}, SettingError, "cash"),
    ],
)
def test_bad_settings_are_named(options, error, names):
    with pytest.raises(error, match=names):
        backtest(MARKET, **options)


@pytest.mark.parametrize("weights", [{"A": -0.5}, {"A": np.nan}, {"Z": 1}, {"A": 2}, [1.0]])
def test_a_strategy_s_bad_weights_are_refused_with_their_date(weights):
    with pytest.raises(DataError, match="Scripted on 2024-01-01"):
        backtest(tiny_market({"A": [1, 2]}), Scripted, plan={0: weights})


@pytest.mark.parametrize(
    "strategy",
    ["moving-window", "bootstrap", "mean-variance", "min-variance", "equal-weight", "recommended"],
)
def test_the_whole_history_of_the_banks(banks, strategy):
    result = backtest(banks, strategy, cash=1e9, lot_size=100, commission=0.0015)
    assert_sound(result)
    bought = result.fills.query("shares > 0")
    assert len(bought) > 50
    assert (bought["shares"] % 100 == 0).all()


@pytest.mark.parametrize(
    ("ticker", "date", "ratio"),
    [("BBCA", "2021-10-13", 5), ("BMRI", "2023-04-04", 2), ("BBNI", "2023-10-06", 2)],
)
def test_the_banks_splits_cause_no_jump_in_value(banks, ticker, date, ratio):
    result = backtest(banks.select([ticker]), "equal-weight", market="idx", rebalance="once")
    assert result.shares[ticker].pct_change()[date] == ratio - 1
    assert abs(result.returns[date]) < 0.04


@pytest.mark.parametrize("strategy", ["moving-window", "recommended"])
def test_the_whole_history_of_500_stocks(strategy):
    market = load_market(shared("data/idx-500.csv.gz"))
    result = backtest(market, strategy, market="idx")
    assert_sound(result)
    assert pd.Timestamp("2021-05-22") not in market.dates
    assert not (market.actions["date"] == "2021-05-24").any()
    assert all(market.volume.at[pd.Timestamp(f.date), f.ticker] > 0 for f in result.ledger.fills)
    for entry in result.ledger.rebalances:
        bought = [ticker for ticker, shares in entry.orders.items() if shares > 0]
        assert (market.volume.loc[str(entry.date), bought] > 0).all()
