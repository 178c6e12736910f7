"""Risk parity, buy-and-hold and nominal twins."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bt_robust import (
    Bootstrap,
    Ellipsoid,
    Forecasts,
    PaperAccount,
    RobustOptimizer,
    SettingError,
    SolverError,
    backtest,
    compare,
    decide,
    demo_market,
)
from bt_robust.optimize.parity import risk_parity
from tests.support.markets import eventful_market, quiet_market

MARKET = quiet_market(5, 200)
SHORT = {"lookback": 60, "commission": 0.001}


def test_risk_parity_of_two_stocks_is_inverse_volatility():
    assert risk_parity(np.array([[0.01, 0.012], [0.012, 0.09]])) == pytest.approx([0.75, 0.25])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 60))
def test_risk_parity_gives_each_stock_the_same_share(seed, size):
    rng = np.random.default_rng(seed)
    common = rng.normal(size=(150, 2)) @ rng.normal(0, 3, (2, size))
    covariance = np.atleast_2d(
        np.cov(((common + rng.normal(size=(150, size))) * rng.lognormal(-4, 2, size)).T)
    )
    x = risk_parity(covariance)
    assert x.sum() == pytest.approx(1)
    assert x * (covariance @ x) / (x @ covariance @ x) == pytest.approx(1 / size, rel=1e-7)


@pytest.mark.parametrize("covariance", [[[1.0, -1], [-1, 1]], [[1.0, 0], [0, 0]]])
def test_a_riskless_mix_has_no_risk_parity(covariance):
    with pytest.raises(SolverError, match="had no risk"):
        risk_parity(np.array(covariance))


def test_the_strategy_balances_the_lookback_s_risk_or_its_risk_model_s():
    found = decide(MARKET, "risk-parity", calibrate=False, **SHORT)
    x = found.table["weight"]
    parts = x * (MARKET.returns.tail(60).cov() @ x)
    assert (parts / parts.sum()).tolist() == pytest.approx([0.2] * 5)
    other = decide(MARKET, "risk-parity", calibrate=False, risk_model="exponential:5", **SHORT)
    assert (other.table["weight"] - x).abs().max() > 1e-3


@pytest.mark.parametrize("name", ["risk-parity", "buy-and-hold"])
def test_both_engines_agree_through_halts_and_splits(name):
    runs = [
        backtest(eventful_market(3), name, lookback=20, engine=engine)
        for engine in ("arrays", "backtrader")
    ]
    assert runs[0].ledger.fills
    assert runs[0].ledger == runs[1].ledger


@pytest.mark.parametrize("name", ["risk-parity", "buy-and-hold", ("bootstrap", {"nominal": True})])
def test_a_paper_account_trades_as_the_backtest(name, tmp_path):
    dates = {"start": "2012-10-01", "end": "2012-12-14"}
    account = PaperAccount.create(tmp_path / "a.db", "demo", name, **dates)
    for day in ("2012-10-15", "2012-12-14"):
        account.run(day)
    assert account.result().ledger.fills == backtest(demo_market(), name, **dates).ledger.fills


def test_buy_and_hold_trades_once_whatever_the_others_do():
    found = compare(MARKET, ["buy-and-hold"], baselines=["equal-weight"], rebalance=5, **SHORT)
    held = found["buy-and-hold"]
    assert (held.fills["date"].nunique(), found["equal-weight"].fills["date"].nunique()) == (1, 28)
    bought = held.fills.set_index("ticker")["shares"]
    assert held.final_value == pytest.approx(held.cash + bought @ MARKET.close.iloc[-1])
    with pytest.raises(SettingError, match="buys once"):
        backtest(MARKET, "buy-and-hold", rebalance="monthly", **SHORT)


def test_buying_once_owns_up_to_what_it_cannot_keep_to():
    members = pd.DataFrame({"ticker": MARKET.tickers, "start": "2000-01-01", "end": None})
    found = backtest(MARKET, "buy-and-hold", max_loss=0.2, universe=members, **SHORT)
    assert [line for line in found.warnings if "buys once" in line] == [
        "this buys once, so max_loss is a limit on the first year alone",
        "this buys once, so stocks that leave the universe are kept",
    ]


VIEWS = pd.Series([0.05, 0.1, 0.15, 0.2, 0.02], MARKET.tickers)


@pytest.mark.parametrize(
    ("robust", "plain"),
    [
        (("recommended", {}), ("recommended", {"radius": 0})),
        (("moving-window", {"window": 20, "ellipsoid": 2}), ("mean-variance", {})),
        (
            ("robust", {"optimizer": RobustOptimizer(Ellipsoid(Bootstrap(), 1))}),
            ("mean-variance", {}),
        ),
        (
            ("bootstrap", {"forecasts": Forecasts(VIEWS, half_width=VIEWS)}),
            ("mean-variance", {"forecasts": VIEWS}),
        ),
    ],
)
def test_a_twin_is_the_strategy_without_its_set(robust, plain):
    twin, expected = (
        backtest(MARKET, robust, nominal=True, **SHORT),
        backtest(MARKET, plain, **SHORT),
    )
    assert (
        twin.ledger.fills == expected.ledger.fills != backtest(MARKET, robust, **SHORT).ledger.fills
    )
