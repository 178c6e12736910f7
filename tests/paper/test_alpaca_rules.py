"""Alpaca's rules on orders and calls, and orders that the account drops after sending them."""

import threading
import time

import pandas as pd
import pytest

from bt_robust import BrokerError, BtRobustWarning, PaperAccount
from bt_robust.paper.storage import database

DAYS = pd.bdate_range("2024-03-04", periods=9, name="date")
PRICES = {"A": 25.0, "B": 50.0}
RESIZING = """
import backtrader as bt

class Resizing(bt.Strategy):
    def next(self):
        if len(self) <= 2:
            self.close()
            self.buy(size=10 * len(self))
"""


@pytest.fixture
def create(tmp_path, alpaca):
    def account(prices=PRICES, strategy="equal-weight", **options):
        alpaca.assets |= {*prices}
        pd.DataFrame(prices, DAYS).to_csv(tmp_path / "p.csv")
        options |= {"lookback": 0} if strategy == "equal-weight" else {}
        return PaperAccount.create(
            tmp_path / "a.db", tmp_path / "p.csv", strategy, broker="alpaca", **options
        )

    return account


def waiting(alpaca):
    return [(o["side"], o["symbol"], float(o["qty"])) for o in alpaca.open_orders]


@pytest.fixture
def withdrawn(create):
    account = create()
    account.run(DAYS[1], wait=0)
    with pytest.warns(BtRobustWarning) as said:
        account.withdraw(8000)
    assert "use paper run now" in str(said[-1].message)
    return account


def test_a_withdrawal_s_dropped_purchases_are_cancelled(withdrawn, alpaca):
    assert len(waiting(alpaca)) == 2
    assert withdrawn.run(DAYS[1]).notices == ["the dropped orders for A, B are cancelled at Alpaca"]
    assert waiting(alpaca) == []
    for day in DAYS[2:5]:
        alpaca.trade(PRICES)
        withdrawn.run(day, wait=0)
    status = withdrawn.status()
    assert (status["final_value"], status["net_deposits"]) == (2000, -8000)
    assert 1900 <= 10_000 - alpaca.cash <= 2000
    assert all(order["side"] == "buy" for order in alpaca.orders.values())


def test_what_a_dropped_order_had_filled_is_booked_and_sold(withdrawn, alpaca):
    alpaca.trade(PRICES, share=0.5, closing=False)
    assert "had fills at Alpaca already" in withdrawn.run(DAYS[1]).notices[1]
    assert waiting(alpaca) == []
    for day in DAYS[2:6]:
        alpaca.trade(PRICES)
        withdrawn.run(day, wait=0)
    status = withdrawn.status()
    assert (status["final_value"], status["holdings"]) == (2000, dict(alpaca.positions))


def test_a_dry_run_cancels_nothing(withdrawn, alpaca):
    assert {t.status for t in withdrawn.run(DAYS[1], dry_run=True).tickets} == {"canceled"}
    assert len(waiting(alpaca)) == 2


def test_a_cancellation_that_is_stuck_stops_the_run(withdrawn, alpaca):
    alpaca.stuck = True
    with pytest.raises(BrokerError, match="has not cancelled the order for A"):
        withdrawn.run(DAYS[1])


def test_only_the_order_of_a_removed_ticker_is_cancelled(create, alpaca):
    account = create()
    account.run(DAYS[1], wait=0)
    kept = [order for order in waiting(alpaca) if order[1] == "B"]
    account.set(tickers=["B"])
    account.run(DAYS[1], wait=0)
    assert (waiting(alpaca), len(kept)) == (kept, 1)


def test_a_deposit_cancels_the_sales_for_a_withdrawal_and_another_sends_new_ones(create, alpaca):
    account = create({"A": 400.0}, cash=5000)
    for day in DAYS[1:3]:
        alpaca.trade({"A": 400})
        account.run(day, wait=0)
    account.withdraw(2500)
    account.run(DAYS[2], wait=0)
    ((side, _, first),) = waiting(alpaca)
    assert (side, 400 * first >= 2500 - 200) == ("sell", True)
    account.deposit(2500)
    account.run(DAYS[2], wait=0)
    assert waiting(alpaca) == []
    account.withdraw(1500)
    account.run(DAYS[2], wait=0)
    ((side, _, second),) = waiting(alpaca)
    assert (side, 1500 - 200 <= 400 * second < 400 * first) == ("sell", True)


def test_a_purchase_waits_for_the_sale_of_the_same_stock(create, alpaca, tmp_path):
    (tmp_path / "own.py").write_text(RESIZING)
    account = create(strategy=f"{tmp_path}/own.py:Resizing", start=DAYS[0])
    account.run(DAYS[0], wait=0)
    alpaca.trade(PRICES)
    assert "wait for the sales of the same stocks" in account.run(DAYS[1], wait=0).notices[0]
    assert waiting(alpaca) == [("sell", "A", 10)]
    alpaca.trade(PRICES, closing=False)
    account.run(DAYS[1], wait=0)
    assert waiting(alpaca) == [("buy", "A", 20)]
    alpaca.trade(PRICES)
    assert account.run(DAYS[2]).orders == []
    assert (account.status()["holdings"], alpaca.refusals) == ({"A": 20}, [])


def test_no_purchase_under_a_dollar_is_sent(create, alpaca):
    account, notices = create(lot_size=0.0001, cash=500), []
    for day in DAYS[1:6]:
        alpaca.trade(PRICES)
        notices += account.run(day, wait=0).notices
    assert alpaca.refusals == []
    assert 10_000 - alpaca.cash == pytest.approx(500, abs=1)
    assert "B are under Alpaca's minimum of $1" in notices[-1]


@pytest.mark.slow
def test_hundreds_of_orders_keep_within_the_rate_limit(create, alpaca):
    prices = {f"S{n:04}": 9.0 for n in range(520)}
    account = create(prices, cash=520 * 9.4)
    account.run(DAYS[1], wait=0)
    count = len(alpaca.open_orders)
    assert (count > 500, alpaca.refusals) == (True, [])
    assert alpaca.clock.monotonic() < 1.3 * count / 200 * 60
    alpaca.trade(prices)
    before = len(alpaca.requests)
    assert len(account.run(DAYS[2], wait=0).new.fills) == count
    assert len(alpaca.requests) - before < 30


@pytest.mark.slow
def test_a_second_run_waits_for_as_long_as_the_first_is_at_work(create, alpaca, monkeypatch):
    account = create({f"S{n:04}": 90.0 for n in range(20)})
    account.run(DAYS[1], wait=0)
    monkeypatch.setattr(database, "PATIENCE", 1.5)
    cancelling, answer = threading.Event(), alpaca.answer

    def slowly(method, *rest):
        if method == "DELETE":  # nothing is written to the account meanwhile
            cancelling.set()
            time.sleep(0.25)
        return answer(method, *rest)

    alpaca.answer = slowly
    first = threading.Thread(target=account.run, args=(DAYS[2],))
    first.start()
    assert cancelling.wait(60)
    assert account.run(DAYS[2]).new.days == []
    first.join()
    assert (len(alpaca.orders), len(alpaca.open_orders)) == (40, 20)
