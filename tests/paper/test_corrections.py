"""Sources that correct themselves, drop stocks and lag."""

import numpy as np
import pandas as pd
import pytest

from bt_robust import ReadOptions, StalePricesError, backtest
from bt_robust.paper.corrections import books
from bt_robust.paper.storage.store import Store
from tests.support.accounts import DAYS, HOLD, assert_adds_up, on, opened, publish
from tests.support.commands import run
from tests.support.markets import eventful_market
from tests.support.paper import assert_same, create

WALK = (50 * np.exp(np.random.default_rng(1).normal(0, 0.01, 80).cumsum())).round(2)


def adjusted(close, dividends, bars, decimals=6):
    """As Yahoo adjusts: each dividend scales the closes before it by 1 − dividend / last close."""
    series = np.array(close[:bars], dtype=float)
    for bar, paid in dividends.items():
        series[:bar] *= 1 - paid / close[bar - 1] * (bar < bars)
    return series.round(decimals)


def test_an_adjusted_close_that_a_dividend_rescales_is_reinvested_without_a_notice(tmp_path):
    publish(tmp_path, "A", adj_close=[100.0] * 5)
    (account := opened(tmp_path)).run(DAYS[4])
    publish(tmp_path, "A", adj_close=[95.0] * 6)
    done = account.run(DAYS[5])
    (action,) = done.new.actions
    assert (action.kind, action.shares_after, action.cash) == (
        "reinvested",
        1052,
        pytest.approx(60),
    )
    assert (done.value, done.notices) == (pytest.approx(100_000), [])
    assert "rescaled by 0.95" in done.corrections[0].detail
    assert not account.status()["warnings"]


@pytest.mark.slow
@pytest.mark.parametrize(("column", "decimals"), [("adj_close", 6), ("close", 2)])
@pytest.mark.parametrize(("step", "delay"), [(1, 0), (1, 3), (9, 0), (30, 2)])
def test_every_dividend_of_an_adjusted_series_counts_once(tmp_path, column, decimals, step, delay):
    dividends = {7: 0.4, 8: 1.5, 20: 0.1, 31: 2.0}
    account, notices = None, []
    for bars in [*range(3, 40, step), 40]:
        shown = {bar: paid for bar, paid in dividends.items() if bar + delay < bars}
        publish(tmp_path, "A", **{column: adjusted(WALK, shown, bars, decimals)})
        account = account or opened(tmp_path)
        notices += account.run(DAYS[bars - 1]).notices
    expected = backtest(tmp_path / "p", "equal-weight", **HOLD).final_value
    assert assert_adds_up(account)["final_value"] == pytest.approx(expected, rel=3e-4)
    assert notices == []


def test_at_a_real_broker_a_rescaling_is_a_cash_dividend_and_a_split(tmp_path):
    publish(tmp_path, "A", adj_close=[100.0] * 5)
    (account := opened(tmp_path, broker="manual", holdings={"A": 10}, cash=0)).run(DAYS[4])
    publish(tmp_path, "A", adj_close=[95.0] * 6)
    account.run(DAYS[5])
    publish(tmp_path, "A", adj_close=[47.5] * 7)
    account.run(DAYS[6])
    status = assert_adds_up(account)
    assert (status["holdings"], status["dividends"]) == ({"A": 20}, pytest.approx(50))


def test_an_ex_date_that_moves_in_an_adjusted_series_counts_once(tmp_path):
    close = [100.0] * 5 + [98.0] * 7
    for bars, ex_date in ((4, 11), (8, 4), (9, 6), (10, 5), (11, 5)):
        series = [price * (0.98 if bar < ex_date < bars else 1) for bar, price in enumerate(close)]
        publish(tmp_path, "A", adj_close=series[:bars])
        account = opened(tmp_path) if bars == 4 else account  # noqa: F821
        done = account.run(DAYS[bars - 1])
        assert "restated" not in " ".join(done.notices)
    assert done.value == pytest.approx(100_000, abs=2)


@pytest.mark.parametrize("broker", ["simulated", "manual"])
def test_a_rescaling_that_was_booked_after_missed_days_can_be_withdrawn(tmp_path, broker):
    publish(tmp_path, "A", adj_close=[100.0] * 4)
    (account := opened(tmp_path, broker=broker, holdings={"A": 98}, cash=0)).run(DAYS[3])
    publish(tmp_path, "A", adj_close=[98.0] * 9)  # the ex-date is any of five new bars
    assert account.run(DAYS[8]).value == pytest.approx(9800)
    publish(tmp_path, "A", adj_close=[100.0] * 7 + [98.0] * 3)
    assert account.run(DAYS[9]).value == pytest.approx(98 * 98)
    assert assert_adds_up(account)["holdings"] == {"A": 98}


def test_a_table_of_returns_may_drop_its_oldest_rows(tmp_path):
    table = pd.DataFrame({"A": [0.3, -0.1, 0.02, -0.03, 0.01, 0.04, -0.02, 0.05]}, DAYS[:8])
    table[:5].to_csv(tmp_path / "p")
    account = opened(tmp_path, reading=ReadOptions(values="returns"), lot_size=0.001)
    for first, last in ((0, 5), (1, 6), (2, 8)):
        table[first:last].to_csv(tmp_path / "p")
        done = account.run(DAYS[last - 1])
    assert done.value == pytest.approx(100_000 * (1 + table["A"][3:]).prod())


@pytest.mark.parametrize("seed", range(4))
def test_working_the_books_out_again_changes_nothing_that_was_right(tmp_path, seed):
    market = eventful_market(seed)
    options = {"lookback": 10, "rebalance": 3, "lot_size": 10, "delist_after": 8, "cash_rate": 0.1}
    options |= {"deposit": -9000, "dividend_tax": 0.1, "fill": ["next-open", "close"][seed % 2]}
    account = create(tmp_path, market, "mean-variance", start=market.dates[15], **options)
    account.run(market.dates[-1], allow_missing=True)
    with Store.open(account.path, write=True) as store:
        ledger, state = store.ledger(), store.state
        assert set(books.restate(store).values()) == {(0, 0)}
        assert (store.ledger().days, store.state.shares) == (ledger.days, state.shares)
        assert (store.state.cash, bool(ledger.actions)) == (state.cash, True)


def test_a_rescaling_is_found_beside_a_restated_close_and_after_one(tmp_path):
    publish(tmp_path, "A", adj_close=WALK[:20])
    (account := opened(tmp_path)).run(DAYS[19])
    mended = WALK.copy()
    mended[10] *= 1.03
    publish(tmp_path, "A", adj_close=adjusted(mended, {20: 1.0}, 21))
    (notice,) = account.run(DAYS[20]).notices
    assert "differs on 1 past bars" in notice
    publish(tmp_path, "A", adj_close=adjusted(mended, {20: 1.0, 22: 0.5}, 24))
    done = account.run(DAYS[23])
    expected = backtest(tmp_path / "p", "equal-weight", **HOLD).final_value
    assert (done.value, done.notices) == (pytest.approx(expected, rel=1e-4), [])


def test_closes_that_a_split_rescaled_keep_their_value_once_accepted(tmp_path):
    publish(tmp_path, "A", close=[100.0] * 5)
    (account := opened(tmp_path)).run(DAYS[4])
    publish(tmp_path, "A", close=[25.0] * 6)
    with pytest.raises(StalePricesError, match="accept-restated"):
        account.run(DAYS[5])
    assert account.run(DAYS[5], accept_restated=True).value == 100_000
    publish(tmp_path, "A", close=[100.0] * 5 + [25.0] * 2, split=on([5], 7, 4, 1))
    assert account.run(DAYS[6]).value == 100_000
    assert assert_adds_up(account)["holdings"] == {"A": 4000}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("later", "paid"),
    [({4: 2}, 2000), ({7: 2}, 2000), ({9: 2}, 2000), ({5: 2.5}, 2500), ({}, 0), ({2: 2}, 0)],
    ids=["earlier", "later", "still to come", "other amount", "withdrawn", "before the purchase"],
)
def test_a_corrected_dividend_is_paid_once(tmp_path, later, paid):
    publish(tmp_path, "A", close=[100.0] * 7, dividends=on([5], 7, 2))
    (account := opened(tmp_path, dividend_tax=0.1)).run(DAYS[6])
    publish(tmp_path, "A", close=[100.0] * 12, dividends=[later.get(n, 0) for n in range(12)])
    notices = [line for day in DAYS[7:12] for line in account.run(day).notices]
    status = assert_adds_up(account)
    assert (status["dividends"], status["cash"]) == (paid, 0.9 * paid)
    assert (len(notices), len(status["corrections"])) == (1, 1)
    assert "Corrections" in run("paper", "history", account.path).stdout


def test_a_source_that_lists_no_dividends_takes_none_back(tmp_path):
    publish(tmp_path, "A", close=[100.0] * 7, dividends=on([3, 5], 7, 2))
    (account := opened(tmp_path)).run(DAYS[6])
    publish(tmp_path, "A", close=[100.0] * 8)
    assert "lists no dividend" in account.run(DAYS[7]).notices[0]
    assert account.status()["dividends"] == 4000


@pytest.mark.parametrize(("ratio", "shares"), [(2, 1250), (0.1, 9)])
def test_a_split_recorded_after_a_rebalance_restores_the_value_and_no_fill(tmp_path, ratio, shares):
    close = [100.0] * 7 + [100 / ratio] * 13
    publish(tmp_path, "A", close=close[:10], split=[1] * 10)
    publish(tmp_path, "B", close=[20.0] * 20, split=[1] * 20)
    (account := opened(tmp_path, rebalance="monthly")).run(DAYS[9])
    fills = account.status()["fills"]
    publish(tmp_path, "A", close=close, split=on([7], 20, ratio, 1))
    assert account.run(DAYS[13]).value == pytest.approx(100_000)
    status = assert_adds_up(account)
    assert (status["fills"][:4], len(fills)) == (fills, 4)
    assert (status["max_drawdown"], status["cash"] >= 0) == (pytest.approx(0), True)
    if ratio > 1:
        assert status["holdings"]["A"] == shares
    else:  # it had sold more shares than it really had, and spent the money
        assert [a["kind"] for a in status["actions"]] == ["split", "correction"]
        assert "the cash was overdrawn" in status["warnings"][-1]


def test_orders_that_were_planned_on_an_unrecorded_split_are_planned_again(tmp_path):
    close = [100.0] * 7 + [50.0] * 5
    publish(tmp_path, "A", close=close[:9], split=[1] * 9)
    publish(tmp_path, "B", close=[20.0] * 12)
    account = opened(tmp_path, rebalance="monthly")
    assert account.run(DAYS[8]).orders
    publish(tmp_path, "A", close=close, split=on([7], 12, 2, 1))
    account.run(DAYS[11])
    assert assert_adds_up(account)["holdings"] == {"A": 1000, "B": 2500}


@pytest.mark.parametrize("file_stays", [True, False])
@pytest.mark.parametrize("delist_after", [60, 2])
def test_a_delisting_recorded_late_pays_what_it_paid(tmp_path, file_stays, delist_after):
    (actions := tmp_path / "actions.csv").write_text("date,ticker,action,value\n")
    publish(tmp_path, "A", close=[100.0] * 5)
    publish(tmp_path, "B", close=[20.0] * 12)
    account = opened(tmp_path, reading=ReadOptions(actions=actions), delist_after=delist_after)
    account.run(DAYS[9])
    actions.write_text(f"date,ticker,action,value\n{DAYS[5].date()},A,delisting,70\n")
    if not file_stays:
        (tmp_path / "p" / "A.csv").unlink()
    assert [account.run(day).value for day in DAYS[10:12]] == [85_000, 85_000]
    assert assert_adds_up(account)["holdings"] == {"B": 2500}
    if file_stays and delist_after == 60:
        actions.write_text("date,ticker,action,value\n")
        assert account.run(DAYS[11]).value == 100_000


@pytest.mark.parametrize(("ratio", "listed"), [(4, 0.25), (0.1, 10), (4, 1)])
def test_dividends_before_an_accepted_split_stay_as_they_were_paid(tmp_path, ratio, listed):
    publish(tmp_path, "A", close=[100.0] * 5, dividends=on([3], 5, 1))
    (account := opened(tmp_path)).run(DAYS[4])
    publish(tmp_path, "A", close=[100 / ratio] * 6, dividends=on([3], 6, listed))
    assert account.run(DAYS[5], accept_restated=True).value == pytest.approx(101_000)


def test_a_sale_at_a_stale_price_after_a_late_delisting_is_taken_back(tmp_path):
    (actions := tmp_path / "actions.csv").write_text("date,ticker,action,value\n")
    publish(tmp_path, "A", close=[100.0] * 12)
    publish(tmp_path, "B", close=[20.0] * 7 + [10.0] * 5)
    account = opened(tmp_path, reading=ReadOptions(actions=actions), rebalance="monthly")
    account.run(DAYS[9])
    actions.write_text(f"date,ticker,action,value\n{DAYS[5].date()},A,delisting,70\n")
    assert account.run(DAYS[10]).value == 500 * 70 + 2500 * 10
    assert list(assert_adds_up(account)["holdings"]) == ["B"]


def test_a_dividend_on_a_day_that_the_source_adds_later_is_paid(tmp_path):
    publish(tmp_path, "A", close=[100.0] * 4 + [None, 100.0])
    (account := opened(tmp_path)).run(DAYS[5])
    publish(tmp_path, "A", close=[100.0] * 7, dividends=on([4], 7, 2))
    assert account.run(DAYS[6]).cash == 2000


def test_a_dropped_ticker_stops_two_runs_and_no_more(tmp_path):
    publish(tmp_path, "A", close=[100.0] * 5)
    publish(tmp_path, "B", close=[20.0] * 12)
    (account := opened(tmp_path)).run(DAYS[4])
    (tmp_path / "p" / "A.csv").unlink()
    for day in DAYS[5:7]:
        with pytest.raises(StalePricesError, match=r"for A \(held: A\)"):
            account.run(day)
    assert "A has had no price since 2024-01-26" in account.run(DAYS[7]).notices[0]
    assert (account.run(DAYS[8]).notices, account.status()["final_value"]) == ([], 100_000)


def test_an_update_that_misses_most_stocks_stops_the_run_however_late(tmp_path):
    for ticker, bars in (("A", 5), ("B", 5), ("C", 12)):
        publish(tmp_path, ticker, close=[10.0] * bars)
    (account := opened(tmp_path)).run(DAYS[4])
    with pytest.raises(StalePricesError, match="for A, B"):
        account.run(DAYS[11])


@pytest.mark.slow
@pytest.mark.parametrize("allow_missing", [False, True])
def test_with_an_exchange_that_is_a_bar_behind_the_account_follows_a_bar_behind(
    tmp_path, allow_missing
):
    options = {"rebalance": 3, "start": DAYS[1]}
    for bars in range(3, 20):
        publish(tmp_path, "A", close=WALK[:bars])
        publish(tmp_path, "B", close=WALK[::-1][: bars - 1])
        account = opened(tmp_path, **options) if bars == 3 else account  # noqa: F821
        done = account.run(DAYS[bars - 1], allow_missing=allow_missing and bars > 3)
        assert done.date == DAYS[bars - 2].date()
    assert "no new bar" in account.run(DAYS[18]).notices[0]
    expected = backtest(tmp_path / "p", "equal-weight", **HOLD | options, end=DAYS[17])
    assert_same(account.result(), expected)


def test_bars_that_come_after_the_account_has_gone_on_are_filled_in(tmp_path):
    publish(tmp_path, "A", close=[100.0] * 5)
    publish(tmp_path, "B", close=[20.0] * 12)
    (account := opened(tmp_path)).run(DAYS[9])
    publish(tmp_path, "A", close=[100.0] * 5 + [110.0] * 7, dividends=on([6], 12, 1))
    account.run(DAYS[11])
    expected = backtest(tmp_path / "p", "equal-weight", **HOLD)
    assert account.result().ledger.days == expected.ledger.days


def test_a_run_without_a_new_bar_says_so(tmp_path):
    publish(tmp_path, "A", close=[100.0] * 5)
    (account := opened(tmp_path)).run(DAYS[4])
    assert account.run(DAYS[5]).notices == [
        "no new bar: the account stays at the close of 2024-01-26"
    ]
    assert "No new bar" in run("paper", "run", account.path, "--as-of", DAYS[5].date()).stdout
