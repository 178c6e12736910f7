"""The limit on drawdown."""

import numpy as np
import pandas as pd
import pytest

from bt_robust import PaperAccount, SettingError, backtest, load_market
from tests.support.markets import factor_returns
from tests.support.strategies import ENGINES, assert_sound

RETURNS = factor_returns(3, 620, 1)
RETURNS.iloc[200:245] -= 0.016  # the market halves in two months
PRICES = (100 * (1 + RETURNS).cumprod()).round(2)
OPTIONS = {"lookback": 60, "drawdown_limit": 0.15}


def drawdown(result):
    growth = (1 + result.returns).cumprod()
    return (1 - growth / growth.rolling("366D").max()).max()


def test_it_holds_through_a_crash_and_buys_back_afterwards():
    result = backtest(PRICES, "equal-weight", **OPTIONS)
    assert drawdown(backtest(PRICES, "equal-weight", lookback=60)) > 0.4
    assert 0.1 < drawdown(result) < 0.15
    invested = result.weights.sum(axis=1)
    assert invested.min() < 0.15 < 0.25 < invested.iloc[-1]
    assert "drawdown" in {event.kind for event in result.ledger.events}  # cuts between rebalances
    assert not result.warnings
    assert_sound(result)


@pytest.mark.parametrize("deposit", [0, 150_000, -30_000])
def test_the_floor_is_that_of_a_plain_loop_and_moves_with_deposits(deposit):
    result = backtest(PRICES, "equal-weight", deposit=deposit, **OPTIONS)
    growth = (1 + result.returns).cumprod()
    growth = growth.reindex(result.equity.index).fillna(1.0)
    for entry in result.ledger.rebalances:
        day = pd.Timestamp(entry.date)
        peak = growth[day - pd.Timedelta(days=365) : day].max() / growth[day] * entry.value
        assert entry.limits["floor"] == pytest.approx(
            0.85 * peak, rel=5e-3 if deposit < 0 else 1e-9
        )
        cushion = 1 - entry.limits["floor"] / entry.value
        assert entry.loss_bound <= 1.1 * max(cushion, 0) / 3 + 1e-6


def test_a_gap_breaks_it_and_the_run_says_so():
    prices = PRICES.iloc[:190].copy()
    prices.iloc[150:] *= 0.55
    result = backtest(prices, "equal-weight", **OPTIONS)
    day = prices.index[150].date()
    assert sum(f"drawdown_limit was broken, first on {day}" in x for x in result.warnings) == 1
    assert result.weights.iloc[-1].sum() == 0


@pytest.mark.parametrize("engine", ENGINES)
def test_later_prices_change_no_earlier_floor_or_fill(engine):
    options = OPTIONS | {"deposit": 10_000, "commission": 0.001, "max_loss": 0.05}
    whole = backtest(PRICES.iloc[:330], "robust-momentum", **options).ledger
    cut = backtest(PRICES.iloc[:250], "robust-momentum", engine=engine, **options).ledger
    assert cut.rebalances == whole.rebalances[: len(cut.rebalances)]
    assert cut.fills == whole.fills[: len(cut.fills)]


def test_a_paper_account_carries_the_floor_from_run_to_run(tmp_path):
    PRICES.iloc[:300].to_csv(path := tmp_path / "prices.csv")
    options = OPTIONS | {"start": PRICES.index[150], "deposit": 20_000}
    account = PaperAccount.create(tmp_path / "a.db", path, "equal-weight", **options)
    for bar in (160, 205, 206, 230, 241, 299):
        account.run(as_of=PRICES.index[bar])
    expected = backtest(load_market(path), "equal-weight", **options).ledger
    found = account.result().ledger
    assert found.fills == expected.fills
    floors = [[entry.limits["floor"] for entry in each.rebalances] for each in (found, expected)]
    np.testing.assert_allclose(*floors)


def test_a_percentage_is_refused_with_the_remedy():
    with pytest.raises(SettingError, match=r"for 15%, write 0\.15"):
        backtest(PRICES, "equal-weight", drawdown_limit=15)


@pytest.mark.parametrize("engine", ENGINES)
def test_it_guards_opening_holdings_before_the_first_dated_weights(engine):
    ticker = PRICES.columns[0]
    weights = pd.DataFrame({ticker: [1.0]}, [PRICES.index[300]])
    options = {"weights": weights, "holdings": {ticker: 1000}, "cash": 1, "engine": engine}
    options |= {"start": PRICES.index[190], "end": PRICES.index[310]}
    assert drawdown(backtest(PRICES, "fixed-weights", **options)) > 0.4
    result = backtest(PRICES, "fixed-weights", drawdown_limit=0.15, **options)
    assert drawdown(result) < 0.16
    assert_sound(result)


def test_a_paper_account_follows_a_new_limit_before_its_next_rebalance(tmp_path):
    PRICES.to_csv(tmp_path / "prices.csv")
    days = PRICES.index.date
    account = PaperAccount.create(
        tmp_path / "account.db",
        tmp_path / "prices.csv",
        "buy-and-hold",
        lookback=60,
        start=days[185],
    )
    account.run(as_of=days[190])
    account.set(drawdown_limit=0.15)
    account.run(as_of=days[250])
    assert drawdown(account.result()) < 0.17


def test_an_empty_account_invests_even_if_the_limit_allows_less_than_the_drift():
    result = backtest(
        PRICES.iloc[:100], "equal-weight", lookback=60, drawdown_limit=0.02, drift=0.3
    )
    assert 0 < result.weights.sum(axis=1).iloc[-1] < 0.3
