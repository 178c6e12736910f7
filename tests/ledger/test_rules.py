"""The rules of the ledger, on markets small enough to check by eye, and against a plain ledger."""

import datetime as dt

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from bt_robust import Costs, Delisting, Screen, Settings, backtest
from tests.support.markets import changed, eventful_market, quiet_market, tiny_market
from tests.support.plain_ledger import plain_ledger
from tests.support.strategies import assert_sound, events, fills, scripted

NAN = np.nan


def test_an_order_fills_at_the_next_open_or_else_that_close():
    close = {"A": [10, 9, 12]}
    assert fills(scripted(tiny_market(close, open={"A": [10, 8, 11]}))) == [(2, "A", 100, 8)]
    assert fills(scripted(tiny_market(close))) == [(2, "A", 100, 9)]


@pytest.mark.parametrize(
    ("cash", "fee", "shares", "left"),
    [(110, 0, 100, 0), (110.3, 0.3, 100, 0), (109.99, 0, 99, 1.09)],
)
def test_a_purchase_may_take_the_last_cent_and_no_more(cash, fee, shares, left):
    market = tiny_market({"A": [1, 1.1]}, open={"A": [1, 1.1]})
    result = scripted(market, cash=cash, min_fee=fee)
    assert fills(result) == [(2, "A", shares, 1.1)]
    assert result.ledger.days[-1].cash == pytest.approx(left, abs=1e-9)


def test_a_volume_cap_that_comes_to_whole_shares_is_reached():
    market = tiny_market({"A": [10, 10]}, volume={"A": [100, 100]})
    assert fills(scripted(market, volume_cap=0.29)) == [(2, "A", 29, 10)]


def test_filling_at_the_deciding_close_works_on_the_last_bar_too():
    result = scripted(tiny_market({"A": [10, 9, 12]}), {0: {"A": 1}, 2: {}}, fill="close")
    assert fills(result) == [(1, "A", 100, 10), (3, "A", -100, 12)]
    assert (result.realised, result.cash) == (200, 1200)


def test_a_gap_up_trims_the_purchase_to_whole_lots():
    result = scripted(tiny_market({"A": [10, 10.01, 11]}), lot_size=10)
    assert (fills(result), events(result)) == ([(2, "A", 90, 10.01)], [(2, "trimmed")])


def test_nearest_overspends_and_is_trimmed():
    market = tiny_market({"A": [300, 300], "B": [320, 320]})
    result = scripted(market, {0: {"A": 0.5, "B": 0.5}}, allocation="nearest")
    assert result.ledger.rebalances[0].orders == {"A": 2, "B": 2}
    assert (fills(result), events(result)) == (
        [(2, "A", 2, 300), (2, "B", 1, 320)],
        [(2, "trimmed")],
    )


def test_nothing_fills_on_a_day_without_trades_and_orders_expire():
    market = tiny_market({"A": [10] * 5}, volume={"A": [5000, 0, 0, 5000, 5000]})
    assert fills(scripted(market)) == [(4, "A", 100, 10)]
    assert events(scripted(market, order_life=2)) == [(2, "delayed"), (3, "expired")]


def test_a_halted_sale_trims_the_purchase_that_relied_on_it():
    market = tiny_market({"A": [10] * 5, "B": [5] * 5}, volume={"A": [900, 900, 900, 0, 900]})
    result = scripted(market, {0: {"A": 0.8}, 2: {"B": 1}})
    assert fills(result) == [(2, "A", 80, 10), (4, "B", 40, 5), (5, "A", -80, 10)]


def test_a_holding_that_cannot_trade_is_kept():
    market = tiny_market({"A": [10] * 4, "B": [5] * 4}, volume={"A": [900, 900, 0, 900]})
    last = scripted(market, {0: {"A": 0.6}, 2: {"B": 1}}).ledger.rebalances[-1]
    assert (last.frozen, last.left_out) == (["A"], {"A": "no recent trade"})
    assert last.shares == {"A": 60, "B": 80}


def test_fees_tax_and_slippage():
    costs = Costs(buy=0.01, sell=0.02, minimum=7, sales_tax=0.005, slippage=0.1)
    result = scripted(tiny_market({"A": [10, 10, 20]}), {0: {"A": 0.5}, 1: {}}, costs=costs)
    bought, sold = result.ledger.fills
    assert (bought.shares, bought.price, bought.fee) == (44, 11, 7)
    assert (sold.shares, sold.price, sold.fee) == pytest.approx((-44, 18, 44 * 18 * 0.025))


def test_a_volume_cap_spreads_an_order_over_days():
    result = scripted(
        tiny_market({"A": [10] * 5}, volume={"A": [450] * 5}), volume_cap=0.1, lot_size=10
    )
    assert [fill[2] for fill in fills(result)] == [40, 40, 20]
    market = tiny_market({"A": [10] * 5}, volume={"A": [450] * 5})
    at_close = scripted(market, volume_cap=0.1, lot_size=10, fill="close")
    assert [fill[::2] for fill in fills(at_close)] == [(1, 40), (2, 40), (3, 20)]
    uncapped = scripted(tiny_market({"A": [10] * 2}, volume={"A": [300] * 2}))
    assert any("--volume-cap" in line for line in uncapped.warnings)


def test_a_split_rescales_the_holding_and_a_waiting_order():
    market = tiny_market({"A": [10, 5, 5, 2.5]}, splits={"A": [1, 2, 1, 2]})
    result = scripted(market)
    assert fills(result) == [(2, "A", 200, 5)]
    assert (result.shares["A"].tolist(), result.equity.tolist()) == ([0, 200, 200, 400], [1000] * 4)


def test_a_reverse_split_pays_for_the_fraction_and_the_odd_lot_can_be_sold():
    market = tiny_market({"A": [10, 10, 30, 33]}, splits={"A": [1, 1, 1 / 3, 1]})
    result = scripted(market, {0: {"A": 1}, 2: {}}, lot_size=100)
    assert (result.ledger.actions[0].shares_after, result.ledger.actions[0].cash) == (
        33,
        pytest.approx(10),
    )
    assert fills(result)[-1] == (4, "A", -33, 33)


def test_a_dividend_goes_to_whoever_held_overnight():
    result = scripted(tiny_market({"A": [10, 10, 9.5]}, dividends={"A": [0, 1, 0.5]}))
    assert (result.dividends, result.capital_gain, result.final_value) == (50, -50, 1000)


def test_a_rights_issue_is_neutral():
    result = scripted(tiny_market({"A": [10, 10, 8]}, rights={"A": [1, 1, 1.25]}))
    assert (result.shares["A"].iloc[-1], result.final_value) == (125, 1000)


@pytest.mark.parametrize("later", [NAN, 50])
def test_a_delisting_does_not_know_whether_prices_resume(later):
    market = tiny_market({"A": [10, 10, NAN, NAN, NAN, later], "B": [1] * 6})
    result = scripted(market, delisting=Delisting(after=2, recovery=0.3))
    assert result.equity.tolist() == [1000, 1000, 1000, 300, 300, 300]


@pytest.mark.parametrize(
    ("basis", "realised"), [("fifo", 50 * 20), ("average", 50 * (30 - 1000 / 75))]
)
def test_the_cost_basis_moves_gain_between_realised_and_unrealised(basis, realised):
    market = tiny_market({"A": [10, 20, 30]})
    plan = {0: {"A": 0.5}, 1: {"A": 1}, 2: {"A": 1 / 3}}
    result = scripted(market, plan, fill="close", cost_basis=basis)
    assert [fill[2] for fill in fills(result)] == [50, 25, -50]
    assert (result.realised, result.capital_gain) == pytest.approx((realised, 1250))


@pytest.mark.slow
@settings(max_examples=72)
@given(
    seed=st.integers(0, 10**6),
    strategy=st.sampled_from(["equal-weight", "mean-variance"]),
    rebalance=st.sampled_from(["daily", "weekly", 3]),
    lot=st.sampled_from([1, 100]),
    allocation=st.sampled_from(["greedy", "nearest"]),
    costs=st.sampled_from(
        [Costs(), Costs(0.0015, 0.0025, 3, 0.001, 0.002), Costs(0.001, volume_cap=0.05)]
    ),
)
@example(
    seed=6647,
    strategy="equal-weight",
    rebalance="daily",
    lot=1,
    allocation="nearest",
    costs=Costs(),
)
def test_random_markets_match_a_plain_ledger_to_the_cent(
    seed, strategy, rebalance, lot, allocation, costs
):
    market = eventful_market(seed)
    account = Settings(250_000.01, lot, costs, allocation=allocation, delisting=Delisting(8, 0.5))
    result = backtest(market, strategy, account, lookback=10, rebalance=rebalance)
    assert_sound(result)
    orders = {e.date: e.orders for e in result.ledger.rebalances if e.status != "skipped"}
    plain_fills, plain_days = plain_ledger(market, orders, account)
    assert [(f.date, f.ticker, f.shares) for f in result.ledger.fills] == [
        f[:3] for f in plain_fills
    ]
    assert result.fees == pytest.approx(float(sum(fill[4] for fill in plain_fills)), abs=0.005)
    assert len(plain_fills) > 0
    for day in result.ledger.days:
        assert (day.cash, day.value) == pytest.approx(
            tuple(map(float, plain_days[day.date])), abs=0.005
        )


@pytest.mark.slow
@settings(max_examples=15)
@given(st.integers(0, 999), st.integers(1, 199), st.sampled_from([2, 10, 0.2, 1.5]))
def test_an_inserted_split_changes_the_value_only_by_rounding(seed, bar, ratio):
    market = quiet_market(seed=seed)
    close, splits = market.close.copy(), market.splits.copy()
    close.iloc[bar:] /= ratio
    splits.iloc[bar] = ratio
    options = {"cash": 1e9, "lookback": 60, "window": 20, "commission": 0.001}
    plain, split = (
        backtest(m, **options) for m in (market, changed(market, close=close, splits=splits))
    )
    assert split.final_value == pytest.approx(plain.final_value, rel=1e-5)


@pytest.mark.parametrize("strategy", ["moving-window", "bootstrap", "recommended", "equal-weight"])
@pytest.mark.parametrize("fill", ["next-open", "close"])
def test_later_prices_change_no_earlier_fill(strategy, fill):
    market, cut = eventful_market(5, 6, 160), dt.date(2024, 6, 12)
    options = {
        "lookback": 30,
        "rebalance": "weekly",
        "fill": fill,
        "screen": Screen(min_traded=0.5),
    }
    options |= {"window": 10} if strategy == "moving-window" else {}
    scale = np.where(market.dates.date[:, None] > cut, np.linspace(0.5, 1.5, 6), 1)
    other = changed(market, close=market.close * scale, open=market.open * scale)
    whole, altered, short = (
        backtest(m, strategy, **options).ledger.fills
        for m in (market, other, market.between(end=cut))
    )
    assert len(short) > 10
    assert whole != altered
    assert short == [f for f in whole if f.date <= cut] == [f for f in altered if f.date <= cut]
