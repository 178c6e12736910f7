"""Fixed weights, drift, saving without selling, and the screen against stale prices."""

import numpy as np
import pandas as pd
import pytest

from bt_robust import (
    FixedWeightsStrategy,
    PaperAccount,
    Screen,
    SettingError,
    backtest,
    compare,
    decide,
    load_market,
)
from tests.support.commands import run_json
from tests.support.markets import factor_returns
from tests.support.scripts import new_cerebro
from tests.support.strategies import ENGINES, assert_sound

PRICES = (
    (100 * (1 + 2 * factor_returns(3, 560, 2)).cumprod()).set_axis(list("ABC"), axis=1).round(2)
)
PRICES.index = pd.bdate_range("2021-01-04", periods=560)
MIX = {"A": 0.6, "B": 0.4}
TABLE = pd.DataFrame(
    [[0.5, 0.5, 0], [0, 0.3, 0.7], [1, 0, 0], [0.2, 0.2, 0.2], [0, 1, 0]],
    pd.to_datetime(["2021-02-10", "2021-06-05", "2021-06-06", "2022-01-12", "2030-01-01"]),
    list("ABC"),
)


def said(found, words):
    return [line for line in found.warnings if words in line]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("rebalance", "drift"), [("daily", 0.05), ("yearly", None), ("monthly", 0.03)]
)
def test_fixed_weights_agree_with_a_plain_loop(engine, rebalance, drift):
    aim, shares, cash, days, last = np.array([0.6, 0.4]), np.zeros(2), 1e6, [], None
    for day, close in zip(PRICES.index, PRICES[["A", "B"]].to_numpy(), strict=True):
        value, period = cash + shares @ close, day.to_period(rebalance[0].upper())
        if period != last and np.abs(shares * close / value - aim).max() >= (drift or 0):
            shares, cash = aim * value / close, 0.0
            days.append(day.date())
        last = period
    options = {"rebalance": rebalance, "drift": drift, "fill": "close", "lot_size": 1e-6}
    result = backtest(PRICES, "fixed-weights", weights=MIX, engine=engine, **options)
    assert sorted({fill.date for fill in result.ledger.fills}) == days
    assert 2 < len(days) < 40
    assert result.final_value == pytest.approx(shares @ close, abs=0.01)
    assert not result.warnings


def test_drift_waits_for_no_limit_and_counts_the_cash():
    options = {"holdings": {"A": 600, "B": 400}, "cash": 0, "drift": 0.9, "calibrate": False}
    assert not decide(PRICES, "min-variance", **options).rebalance.orders
    for limit in ({"max_weight": 0.34}, {"exclude": "b"}, {"max_loss": 0.01}):
        assert decide(PRICES, "min-variance", **options | limit).rebalance.orders
    assert decide(PRICES, "equal-weight", drift=0.5, calibrate=False).rebalance.orders


@pytest.mark.parametrize("form", ["frame", "dict", "wide", "long", "percent"])
def test_dated_weights_trade_on_their_dates_and_unused_rows_are_named(tmp_path, form):
    given = TABLE if form == "frame" else tmp_path / "weights.csv"
    if form == "dict":
        given = {str(day.date()): row.to_dict() for day, row in TABLE.iterrows()}
    elif form == "long":
        TABLE.stack().rename_axis(["date", "ticker"]).rename("weight").to_csv(given)
    elif form != "frame":
        (TABLE * (100 if form == "percent" else 1)).rename(columns=str.lower).to_csv(given)
    result = backtest(PRICES, "fixed-weights", weights=given)
    assert {str(entry.date): entry.targets for entry in result.ledger.rebalances} == {
        "2021-02-10": {"A": 0.5, "B": 0.5},
        "2021-06-07": {"A": 1},  # the Monday after
        "2022-01-12": {"A": 0.2, "B": 0.2, "C": 0.2},
    }
    assert [line[-10:] for line in said(result, "not used")] == ["2021-06-05", "2030-01-01"]


def test_dated_weights_work_by_either_driver_in_a_script_and_on_paper(tmp_path):
    options = {"weights": TABLE, "rebalance": "quarterly"}
    result, other = (backtest(PRICES, "fixed-weights", engine=e, **options) for e in ENGINES)
    assert result.ledger == other.ledger
    assert len(result.ledger.rebalances) == 3 + 8
    load_market(PRICES).add_to(cerebro := new_cerebro())
    cerebro.addstrategy(FixedWeightsStrategy, **options)
    with pytest.warns(UserWarning, match="not used"):
        entries = cerebro.run()[0].rebalances
    assert [e.targets for e in entries] == [e.targets for e in result.ledger.rebalances]
    PRICES.to_csv(path := tmp_path / "prices.csv")
    account = PaperAccount.create(
        tmp_path / "a.db", path, "fixed-weights", start="2021-01-04", **options
    )
    for day in ("2021-01-20", "2021-06-04", "2021-06-07", PRICES.index[-1]):
        account.run(as_of=day)
    assert account.result().ledger.fills == result.ledger.fills


def test_fixed_weights_are_a_flag_and_a_baseline(tmp_path):
    PRICES.to_csv(path := tmp_path / "prices.csv")
    words = ["--strategy", "fixed-weights", "--weights", "a=60%,b=40%", "--cash", "25,000"]
    assert run_json("optimize", path, *words)["weights"] == MIX
    found = compare(PRICES, ["min-variance"], baselines=["fixed-weights"], weights=MIX, workers=1)
    assert found.results["fixed-weights"].ledger.rebalances[0].targets == MIX


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        (None, "needs weights"),
        ({"A": 0.6, "Z": 0.4}, "names Z"),
        ({"A": 0.8, "B": 0.4}, "add up to 120%"),
        ({"A": 0.8, "cash": 0.4}, "add up to 120%"),
        ({"A": "much"}, "weight of A"),
        (pd.concat([TABLE, TABLE]), "2021-02-10 twice"),
    ],
)
def test_bad_weights_are_refused(weights, words):
    with pytest.raises(SettingError, match=words):
        backtest(PRICES, "fixed-weights", weights=weights)


def test_new_money_goes_where_most_is_missing():
    prices = pd.DataFrame(10.0, PRICES.index[:2], list("ABC"))
    options = {"weights": {"A": 0.4, "B": 0.3, "C": 0.3}, "buy_only": True, "cash": 200}
    found = decide(prices, "fixed-weights", holdings={"A": 60, "B": 14, "C": 6}, **options)
    assert found.rebalance.orders == {"B": 6, "C": 14}  # both then lack 100 of their 300


@pytest.mark.parametrize("strategy", ["equal-weight", "min-variance", "robust-momentum"])
@pytest.mark.parametrize("allocation", ["greedy", "exact"])
def test_a_saver_never_sells_and_invests_every_month(strategy, allocation):
    options = {
        "cash": 20_000,
        "deposit": 3_000,
        "commission": 0.01,
        "lookback": 60,
        "buy_only": True,
    }
    result = backtest(PRICES.iloc[:250], strategy, allocation=allocation, **options)
    assert min(fill.shares for fill in result.ledger.fills) > 0
    assert all(entry.orders for entry in result.ledger.rebalances)
    assert result.cash < 1_000
    assert_sound(result)


def test_buy_only_sells_for_withdrawals_and_loss_limits_and_reports_what_it_keeps():
    options = {"weights": MIX, "buy_only": True, "lot_size": 0.001}
    result = backtest(PRICES, "fixed-weights", deposit=-10_000, **options)
    raised = -sum(f.shares * f.price for f in result.ledger.fills if f.shares < 0)
    assert raised == pytest.approx(-result.net_deposits, rel=0.05)
    held = {"holdings": {"A": 600, "C": 400}, "cash": 0, "calibrate": False}
    limited = decide(PRICES, "fixed-weights", max_loss=0.05, **held | options)
    assert 0.049 < limited.loss_bound <= 0.05
    kept = decide(PRICES, "fixed-weights", exclude=["C"], **held | options)
    assert not kept.rebalance.orders
    assert said(kept, "buy_only kept")


def test_an_excluded_stock_is_sold_and_a_misspelt_one_is_refused():
    found = decide(PRICES, "equal-weight", exclude="c", holdings={"C": 50}, calibrate=False)
    assert (found.rebalance.targets, found.rebalance.orders["C"]) == ({"A": 0.5, "B": 0.5}, -50)
    with pytest.raises(SettingError, match="exclude names Z"):
        backtest(PRICES, "equal-weight", exclude=["Z"])


@pytest.mark.parametrize("engine", ENGINES)
def test_buy_and_hold_keeps_its_holdings_and_invests_deposits_in_them(engine):
    options = {"holdings": {"A": 300, "B": 100}, "lookback": 0, "lot_size": 0.001, "engine": engine}
    kept = backtest(PRICES, "buy-and-hold", **options)
    assert not kept.ledger.fills
    assert not kept.warnings
    saved = backtest(PRICES, "buy-and-hold", deposit=1_000, fill="close", **options)
    shares = saved.shares.iloc[-1]
    assert (shares["A"] / shares["B"], saved.cash) == pytest.approx((3, 0), abs=0.5)
    assert saved.total_return == pytest.approx(kept.total_return, abs=0.02)
    assert len(saved.ledger.rebalances) == 26


def test_buy_and_hold_on_paper_invests_a_deposit(tmp_path):
    PRICES.to_csv(path := tmp_path / "prices.csv")
    options = {"holdings": {"A": 300}, "lookback": 0, "start": "2021-02-01"}
    account = PaperAccount.create(tmp_path / "a.db", path, "buy-and-hold", **options)
    assert not account.run(as_of="2021-02-10").orders
    account.deposit(5_000)
    account.run(as_of="2021-04-15")
    (fill,) = account.result().ledger.fills
    assert (fill.ticker, fill.shares * fill.price) == ("A", pytest.approx(5_000, abs=200))


@pytest.mark.parametrize("kind", ["bounces", "on the floor"])
def test_a_stale_stock_is_left_out_unless_it_is_allowed(kind):
    rng = np.random.default_rng(0)
    stuck = 50.0 + rng.integers(0, 2, 560)
    if kind == "on the floor":
        stuck = 50 + 0.01 * (rng.normal(size=560) * (np.arange(560) % 5 < 2)).cumsum()
    prices = PRICES.assign(STUCK=stuck)
    found = decide(prices, "min-variance", calibrate=False)
    assert found.rebalance.left_out == {"STUCK": "price too stale"}
    for switch in ({"allow_stale": True}, {"screen": Screen(min_moved=0)}):
        allowed = decide(prices, "min-variance", calibrate=False, **switch)
        assert allowed.rebalance.targets["STUCK"] > 0.5
        assert said(allowed, "stale prices")
    assert "STUCK" in decide(prices, "equal-weight", calibrate=False).rebalance.targets


def test_options_that_clash_with_the_prices_are_named(tmp_path):
    days = pd.bdate_range("2024-01-01", periods=60)
    prices = pd.DataFrame({"A": np.linspace(10, 20, 60), "B": np.linspace(10, 9, 60)}, days)
    with pytest.raises(SettingError, match="A is the benchmark, so it cannot be held"):
        backtest(prices, "equal-weight", lookback=5, holdings={"a": 5}, benchmark="A")
    found = backtest(prices, "equal-weight", lookback=5, conversion_fee=0.01)
    assert any("conversion_fee is never charged" in line for line in found.warnings)


def test_a_paper_account_does_not_call_coming_weights_unused(tmp_path):
    days = pd.bdate_range("2024-01-01", periods=30)
    prices = pd.DataFrame({"A": np.linspace(10, 20, 30), "B": np.linspace(10, 9, 30)}, days)
    prices.to_csv(path := tmp_path / "prices.csv")
    weights = pd.DataFrame({"A": [1.0, 0.0], "B": [0.0, 1.0]}, days[[2, 20]])
    options = {"weights": weights, "start": days[2]}
    account = PaperAccount.create(tmp_path / "a.db", path, "fixed-weights", **options)
    account.run(as_of=days[5])
    account.run(as_of=days[25])
    assert not account.result().warnings
    assert account.result().shares.iloc[-1]["B"] > 0


def test_dated_weights_may_name_a_stock_that_lists_later(tmp_path):
    days = pd.bdate_range("2024-01-01", periods=30)
    prices = pd.DataFrame({"A": np.linspace(10, 20, 30), "B": np.linspace(10, 9, 30)}, days)
    prices.loc[: days[15], "B"] = np.nan
    prices.to_csv(path := tmp_path / "prices.csv")
    weights = pd.DataFrame({"A": [1.0, 0.5], "B": [0.0, 0.5]}, days[[2, 20]])
    options = {"weights": weights, "start": days[2]}
    whole = backtest(path, "fixed-weights", **options).ledger.fills
    assert [fill.ticker for fill in whole] == ["A", "A", "B"]
    assert backtest(path, "fixed-weights", end=days[10], **options).ledger.fills == whole[:1]
    account = PaperAccount.create(tmp_path / "a.db", path, "fixed-weights", **options)
    for bar in (5, 18, 29):
        account.run(as_of=days[bar])
    assert account.result().ledger.fills == whole
    with pytest.raises(SettingError, match="weights names C"):
        backtest(path, "fixed-weights", weights=weights.rename(columns={"B": "C"}))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"weights": TABLE, "deposit": 100}, "waits for the next date"),
        ({"weights": MIX, "leverage": 2}, "leverage has no effect"),
        ({"weights": MIX, "exclude": "C,Z"}, "exclude names Z"),
    ],
)
def test_what_fixed_weights_leave_undone_is_said(options, words):
    assert said(backtest(PRICES.iloc[:60], "fixed-weights", **options), words)
