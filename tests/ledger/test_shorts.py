"""Short sales and loans: ledgers small enough to check by eye, and random ones."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bt_robust import DataError, SettingError, Settings, backtest, compare, write_report
from tests.support.long_short import assert_plain, history
from tests.support.markets import tiny_market
from tests.support.strategies import ENGINES, Scripted, events, fills


def run(market, plan, **options):
    """Each driver's run of weights by bar, which must be the same."""
    options = {"plan": plan, "cash": 1000, "shorts": True} | options
    result, other = (backtest(market, Scripted, engine=engine, **options) for engine in ENGINES)
    assert result.ledger == other.ledger
    return result


def test_a_short_gains_from_a_fall_and_pays_its_fee_by_calendar_days():
    market = tiny_market({"A": [10, 10, 10, 10, 9, 8]})  # from a Monday to a Monday
    result = run(market, {0: {"A": -0.5}}, borrow_fee=0.365)
    assert fills(result) == [(2, "A", -50, 10)]
    assert [day.fees for day in result.ledger.days] == pytest.approx([0, 0, 0.5, 0.5, 0.5, 1.35])
    assert (result.capital_gain, result.borrow_fees, result.fees) == pytest.approx(
        (100, 2.85, 2.85)
    )
    assert result.exposure.iloc[1].tolist() == [0, 0.5, 0.5, -0.5]


def test_proceeds_earn_the_cash_rate_and_a_loan_pays_the_spread_too():
    market, terms = tiny_market({"A": [10, 10]}), {"cash_rate": 0.04, "loan_spread": 0.02}
    short = run(market, {0: {"A": -1}}, fill="close", **terms)
    levered = run(market, {0: {"A": 1.5}}, fill="close", leverage=1.5, **terms)
    assert (short.interest, short.loan_interest) == pytest.approx(
        (2000 * (1.04 ** (1 / 365) - 1), 0)
    )
    assert (
        -levered.interest == levered.loan_interest == pytest.approx(500 * (1.06 ** (1 / 365) - 1))
    )


def test_a_short_owes_dividends_untaxed_and_follows_a_split_and_a_delisting():
    market = tiny_market(
        {"A": [12, 12, 12, 8, math.nan], "B": [1] * 5},
        dividends={"A": [0, 0, 1, 0, 0]},
        splits={"A": [1, 1, 1, 1.5, 1]},
        delistings={"A": [math.nan] * 4 + [2]},
    )
    result = run(market, {0: {"A": -0.3}}, dividend_tax=0.3)
    booked = [(a.kind, a.shares_after, a.cash, a.tax) for a in result.ledger.actions]
    assert booked == [("dividend", -25, -25, 0), ("split", -37, -4, 0), ("delisting", 0, -74, 0)]
    assert (result.dividends, result.realised, result.final_value) == (-25, 222, 1197)


def test_a_fill_that_crosses_zero_pays_one_minimum_fee():
    market = tiny_market({"A": [10, 10, 10]})
    result = run(market, {0: {"A": 0.505}, 1: {"A": -0.305}}, min_fee=5, fill="close")
    assert [(f.shares, f.fee) for f in result.ledger.fills] == [(50, 5), (-79, 5)]


@pytest.mark.parametrize(("basis", "realised"), [("fifo", 100 * 6), ("average", 100 * 5)])
def test_the_cost_basis_of_shorts(basis, realised):
    plan = {0: {"A": -0.1}, 1: {"A": -1600 / 10_200}, 2: {"A": -400 / 11_000}}
    market = tiny_market({"A": [10, 8, 4]})
    result = run(market, plan, fill="close", cost_basis=basis, cash=10_000, allocation="nearest")
    assert [fill[2] for fill in fills(result)] == [-100, -100, 100]
    assert (result.realised, result.capital_gain) == pytest.approx((realised, 1000))


def test_a_margin_call_cuts_to_twice_the_margin_at_the_close():
    result = run(tiny_market({"A": [10, 10, 16, 17, 17]}), {0: {"A": -1}})
    # At 16 the value is 400, just a quarter of 1,600. At 17 it is 300, which carries 600.
    assert fills(result) == [(2, "A", -100, 10), (4, "A", 65, 17)]
    assert events(result) == [(4, "margin call")]
    assert any("margin call: first on 2024-01-04" in line for line in result.warnings)


def test_a_wiped_out_account_keeps_its_debt_and_trades_no_more(tmp_path):
    market = tiny_market({"A": [10, 10, 25, 20, 10, 10]}, volume={"A": [1e3] * 6})
    result = run(market, {0: {"A": -1}, 3: {"A": -1}}, loan_spread=0.5)
    assert result.equity.tolist() == [1000, 1000, -500, -500, -500, -500]
    assert (result.total_return, result.annual_return, result.max_drawdown) == (-1, -1, -1)
    assert any("wiped out: on 2024-01-03" in line and "500.00" in line for line in result.warnings)
    write_report(result, tmp_path / "report.html")
    assert "Gross exposure" in (tmp_path / "report.html").read_text(encoding="utf-8")
    longer = tiny_market({"A": [10, 11, 10, 10, 25] + [20, 21] * 20})
    both = [(Scripted, {"plan": {2: {"A": -1}}}), "buy-and-hold"]
    assert compare(longer, both, shorts=True, cash=1000, lookback=2).verdict


def test_a_halted_short_is_cut_once_it_trades():
    market = tiny_market({"A": [10, 10, 18, 18]}, volume={"A": [1e3, 1e3, 0, 1e3]})
    assert fills(run(market, {0: {"A": -1}}))[1:] == [(4, "A", 78, 18)]


def test_short_opening_holdings_count_from_their_cost():
    market = tiny_market({"A": [10, 10, 8], "B": [20, 20, 20]})
    held = {"A": (-30, 12), "B": 20}
    result = run(market, {9: {}}, holdings=held, cash=200, shorts=False, borrow_fee=0.365)
    assert result.equity.tolist() == pytest.approx([300, 299.7, 359.4])
    assert (result.capital_gain, result.total_return) == pytest.approx((120, 0.198))
    with pytest.raises(DataError, match=r"worth -300\.00 .* proceeds"):
        backtest(market, "buy-and-hold", holdings={"A": -30}, lookback=0)


def test_a_withdrawal_takes_no_proceeds_that_the_margin_needs():
    market = tiny_market({"A": [10] * 27})
    result = run(market, {0: {"A": -1}}, deposit=-900)
    assert result.net_deposits in (0, -900)
    assert (result.equity >= 0.25 * result.shares["A"] * -10).all()
    assert "margin call" not in {kind for _, kind in events(result)}


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ({"borrow_fee": 2}, "for 2%, write 0.02"),
        ({"borrow_fee": {"Z": 0.1}}, "borrow_fee names Z"),
        ({"no_short": "A,Z"}, "no_short names Z"),
        ({"loan_spread": -0.01}, "loan_spread"),
        ({"maintenance_margin": 25}, "from 0 to 1"),
    ],
)
def test_bad_terms_are_refused(option, words):
    with pytest.raises(SettingError, match=words):
        backtest(tiny_market({"A": [1, 1]}), "buy-and-hold", Settings(**option), lookback=0)


def test_terms_that_change_nothing_are_named():
    terms = {"shorts": True, "borrow_fee": 0.1, "loan_spread": 0.1, "maintenance_margin": 0.3}
    market = tiny_market({"A": [10, 10]})
    long, short = (run(market, {0: {"A": weight}}, **terms).warnings for weight in (1, -1))
    assert [line.split()[0] for line in long if "has no effect" in line] == list(terms)
    assert not any("has no effect" in line for line in short)


def check_history(seed):
    market, options = history(seed)
    result, other = (backtest(market, "fixed-weights", engine=e, **options) for e in ENGINES)
    assert result.ledger == other.ledger
    assert_plain(result, market, options)
    return result


@pytest.mark.slow
def test_a_few_histories_match_a_plain_ledger():
    ledgers = [check_history(seed).ledger for seed in (0, 3, 12)]
    assert "margin call" in {event.kind for ledger in ledgers for event in ledger.events}
    on_shorts = {a.kind for ledger in ledgers for a in ledger.actions if a.shares_before < 0}
    assert on_shorts >= {"split", "dividend"}


@pytest.mark.slow
@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_random_histories_match_a_plain_ledger(seed):
    check_history(seed)
