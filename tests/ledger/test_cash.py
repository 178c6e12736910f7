"""Interest, monthly deposits and withdrawals, and the tax on dividends."""

import datetime as dt
from dataclasses import replace

import backtrader as bt
import empyrical
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from bt_robust import (
    AuditError,
    Costs,
    DataError,
    EqualWeightStrategy,
    MarketBroker,
    SettingError,
    Settings,
    backtest,
    compare,
    load_market,
    sweep,
)
from bt_robust.ledger.state import State
from bt_robust.simulation.backtests import check_ledger
from tests.support.commands import run, run_json
from tests.support.markets import RATES, changed, eventful_market, quiet_market
from tests.support.plain_ledger import plain_ledger
from tests.support.scripts import by_bar, finished, new_cerebro
from tests.support.strategies import ENGINES, Scripted, assert_sound

MARKET = quiet_market(3, 300)


def flat(dates, price=10.0):
    return load_market(pd.DataFrame({"AA": price}, pd.to_datetime(dates)))


@pytest.mark.parametrize("engine", ENGINES)
def test_a_ledger_by_eye(engine):
    market = flat(["2023-01-30", "2023-01-31", "2023-02-01", "2024-02-01"])
    market = changed(market, dividends=pd.DataFrame([0, 0, 1.0, 0]))
    options = {"cash": 1000, "deposit": 100, "dividend_tax": 0.25, "engine": engine}
    rate = pd.Series([0.0, 0.1], pd.to_datetime(["2023-01-01", "2023-02-01"]))
    result = backtest(market, Scripted, plan={0: {"AA": 0.4}}, cash_rate=rate, **options)
    # 40 shares cost 400. February brings 100, and a dividend of 40 less 10. Twelve more months
    # bring 1,200, and the 1,930 earn a tenth in 365 days.
    assert [day.cash for day in result.ledger.days] == pytest.approx([1000, 600, 730, 2123])
    figures = result.net_deposits, result.dividends, result.fees, result.interest
    assert figures == pytest.approx((1300, 40, 10, 193))
    assert result.by_stock.loc["AA", "fees"] == 10


@pytest.mark.slow
@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), engine=st.sampled_from(ENGINES), lot=st.sampled_from([1, 100]))
def test_random_markets_match_a_plain_ledger_to_the_cent(seed, engine, lot):
    market, costs = eventful_market(seed), Costs(0.0015, 0.0025, dividend_tax=0.15)
    account = Settings(250_000, lot, costs, engine=engine, cash_rate=RATES, deposit=7_500)
    result = backtest(market, "equal-weight", account, lookback=10, max_loss=0.05)
    assert_sound(result)
    orders = {e.date: e.orders for e in result.ledger.rebalances if e.status != "skipped"}
    _, days = plain_ledger(
        market, orders, result.settings, rate_on=lambda day: RATES[: str(day)].iloc[-1]
    )
    assert result.net_deposits == 30_000
    for day in result.ledger.days:
        assert (day.cash, day.value) == pytest.approx(tuple(map(float, days[day.date])), abs=0.005)


@pytest.mark.parametrize("frequency", ["B", "W-FRI", "ME"])
def test_cash_earns_its_rate_in_a_year_whatever_the_bars(frequency):
    dates = pd.date_range("2021-01-01", "2022-12-31", freq=frequency)
    result = backtest(flat(dates), Scripted, cash_rate=0.04, cash=100, deposit=10)
    assert result.total_return == pytest.approx(1.04 ** ((dates[-1] - dates[0]).days / 365) - 1)
    assert result.money_weighted_return == pytest.approx(0.04, abs=1e-4)
    assert np.isnan([result.sharpe, result.sortino]).all()


def test_nothing_accrues_while_the_lookback_fills():
    result = backtest(MARKET, "equal-weight", lookback=100, cash_rate=0.1, deposit=1e4)
    assert (result.ledger.days[0].value, result.ledger.days[0].interest) == (1e6, 0)
    assert min(flow.date for flow in result.ledger.flows) >= result.start


def test_ratios_and_tests_are_in_excess_of_the_cash_rate():
    options = {"lookback": 20, "cash_rate": 0.08, "max_loss": 0.02}
    both = compare(MARKET, ["min-variance", (Scripted, {"plan": {}})], baselines=(), **options)
    result, idle = both.results.values()
    nights = result.equity.index.to_series().diff().dt.days.iloc[1:]
    free, periods = 1.08 ** (nights / 365) - 1, result.periods_per_year
    sharpe = empyrical.sharpe_ratio(result.returns, free, annualization=periods)
    assert result.sharpe == pytest.approx(sharpe) == both.evidence.sharpe["min-variance"]
    sortino = empyrical.sortino_ratio(result.returns, free, annualization=periods)
    assert result.sortino == pytest.approx(sortino)
    assert idle.interest > 0
    assert "Not ranked, for having stayed in cash" in both.verdict[-1]


def test_deposits_are_no_return_and_the_money_weighted_return_counts_their_timing():
    options = {"lookback": 5, "lot_size": 0.0001, "cash": 1000, "fill": "close", "rebalance": 1}
    plain, saving = (backtest(MARKET, "equal-weight", deposit=n, **options) for n in (0, 50))
    assert saving.total_return == pytest.approx(plain.total_return, abs=0.005)
    paid = [(saving.start, 1000), *((flow.date, flow.amount) for flow in saving.ledger.flows)]

    def worth(rate):
        return sum(n * (1 + rate) ** ((saving.end - day).days / 365.25) for day, n in paid)

    rate = brentq(lambda rate: worth(rate) - saving.final_value, -0.9, 5)
    assert saving.money_weighted_return == pytest.approx(rate)
    assert abs(rate - saving.annual_return) > 0.002
    assert plain.money_weighted_return == pytest.approx(plain.annual_return)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_withdrawal_by_eye_waits_for_the_sale_that_raises_it(engine):
    market = flat(pd.bdate_range("2023-01-30", periods=6))
    options = {"cash": 1000, "deposit": -95, "engine": engine}
    result = backtest(market, Scripted, plan={0: {"AA": 1}}, **options)
    assert [(fill.date.day, fill.shares) for fill in result.ledger.fills] == [(31, 100), (2, -10)]
    assert [(flow.date.day, flow.amount) for flow in result.ledger.flows] == [(2, -95)]
    assert (result.cash, result.total_return) == (5, 0)


@pytest.mark.parametrize("rebalance", ["monthly", "quarterly", "once", "daily"])
@pytest.mark.parametrize(("cash", "lot"), [(1e5, 1), (1e5, 0.001), (1e8, 1)])
def test_every_monthly_withdrawal_is_paid_within_days(rebalance, cash, lot):
    options = {"lookback": 20, "commission": 0.002, "cash": cash, "lot_size": lot}
    result = backtest(MARKET, "min-variance", rebalance=rebalance, deposit=-2000, **options)
    months = result.equity.index.to_period("M").nunique() - 1
    assert [flow.amount for flow in result.ledger.flows] == [-2000] * months
    assert all(not 8 < flow.date.day < 26 for flow in result.ledger.flows)
    assert result.warnings == []
    assert_sound(result)


def test_withdrawals_end_with_a_warning_when_the_money_does():
    result = backtest(MARKET, "equal-weight", lookback=5, cash=10_000, deposit=-3000)
    assert result.final_value == 0
    assert result.max_drawdown > -0.5
    assert any("the money ran out" in line for line in result.warnings)
    assert_sound(result)


def test_a_plain_strategy_is_told_that_it_must_sell_for_withdrawals_itself():
    holder = by_bar(bar1=lambda self: self.buy(size=95))
    result = backtest(
        flat(["2023-01-30", "2023-01-31", "2023-02-01"]), holder, cash=1000, deposit=-80
    )
    assert result.net_deposits == -50
    assert "a monthly withdrawal was cut to the cash" in result.warnings[0]


def test_a_script_s_broker_takes_the_same_settings():
    market, cerebro = eventful_market(3), new_cerebro()
    cerebro.broker = MarketBroker(
        cash=1e5, costs=Costs(dividend_tax=0.3), cash_rate=RATES, deposit=-900
    )
    market.add_to(cerebro)
    cerebro.addstrategy(EqualWeightStrategy, lookback=0)
    cerebro.addanalyzer(bt.analyzers.TimeReturn, timeframe=bt.TimeFrame.NoTimeFrame, fund=True)
    strategy, said = finished(cerebro)
    options = {"cash": 1e5, "dividend_tax": 0.3, "cash_rate": RATES, "deposit": -900}
    result, found = backtest(market, "equal-weight", lookback=0, **options), strategy.analyzers
    assert cerebro.broker.getvalue() == pytest.approx(result.final_value)
    assert "audit" not in said
    totals = found.capitalgain.get_analysis()
    assert (totals["interest"], totals["fees"]) == pytest.approx((result.interest, result.fees))
    assert result.fees > 0
    assert [*found.timereturn.get_analysis().values()] == pytest.approx([result.total_return])


def test_the_audit_finds_wrong_interest_and_wrong_tax():
    options = {"lookback": 10, "cash_rate": 0.05, "dividend_tax": 0.2, "max_loss": 0.02}
    result = backtest(eventful_market(3), "equal-weight", **options)
    for change, words in (({"cash_rate": 0.051}, "interest"), ({"dividend_tax": 0.21}, "tax")):
        other = result.settings.changed(**change)
        with pytest.raises(AuditError, match=words):
            check_ledger(
                result.ledger, result.market, result.strategy, other, State(dt.date.min, 1e6)
            )
    days = [replace(day, interest=0.0) for day in result.ledger.days]
    with pytest.raises(AuditError, match="the gains are"):
        _ = replace(result, ledger=replace(result.ledger, days=days)).summary


def test_rates_that_do_not_cover_the_run_are_named():
    market = flat(pd.bdate_range("2024-01-01", "2024-12-31"))
    assert "cash rate ends on 2024-03-13" in backtest(market, Scripted, cash_rate=RATES).warnings[0]
    with pytest.raises(DataError, match="no rate for 2024-01-01"):
        backtest(market, Scripted, cash_rate=RATES[1:])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cash_rate": 4}, "for 4%, write 0.04"),
        ({"cash_rate": float("nan")}, "cash_rate"),
        ({"cash_rate": True}, "cash_rate"),
        ({"cash_rate": [0.04]}, "a file or a table"),
        ({"deposit": "500"}, "deposit"),
        ({"dividend_tax": 15}, "dividend_tax"),
    ],
)
def test_bad_settings_are_refused(options, words):
    with pytest.raises(SettingError, match=words):
        backtest(MARKET, **options)


@pytest.mark.slow
def test_the_flags_and_a_cached_sweep_follow_the_file_of_rates(tmp_path):
    rates, options = tmp_path / "rates.csv", {"end": "2002-01-01", "max_loss": 0.05}
    values = []
    for percent in (3, 6):
        rates.write_text(f"date,percent\n2000-01-01,{percent}\n2002-01-01,{percent}\n")
        where = {"cash_rate": rates, "cache": tmp_path / "cache", "workers": 1}
        swept = sweep("demo", "equal-weight", {"deposit": [0, 500]}, **where, **options)
        values.append(swept.summary["interest"].iloc[1])
    flags = ["--strategy=equal-weight", "--end=2002-01-01", "--max-loss=0.05", "--deposit=500"]
    assert (
        values[0]
        < values[1]
        == run_json("backtest", "demo", *flags, "--cash-rate", rates)["interest"]
    )
    shown = run("backtest", "demo", *flags, "--cash-rate=0.06", "--withholding=0.15").stdout
    assert "Interest" in shown
    assert "Money-weighted return" in shown


def test_a_class_keeps_its_own_parameters_of_these_names():
    class Saver(bt.Strategy):
        params = (("deposit", 0), ("benchmark", None))

        def nextstart(self):
            self.broker.add_cash(self.p.deposit)

    assert backtest(MARKET, Saver, deposit=70, benchmark="unread").net_deposits == 70
