"""The ledger on plain arrays, with no strategy, Market or Backtrader."""

import datetime as dt
import subprocess
import sys

import numpy as np
import pytest

from bt_robust.allocation import Costs
from bt_robust.ledger import Delisting
from bt_robust.ledger.array_account import ArrayAccount
from bt_robust.ledger.records import Fill
from bt_robust.ledger.state import OpenOrder
from bt_robust.ledger.tape import Action, Bars, Tape

NAN = np.nan
DAYS = [dt.date(2024, 1, day) for day in (1, 2, 3)]
STAMPS = np.array([day.toordinal() for day in DAYS], dtype=float)


def account_on(closes, actions=(), **costs):
    tape = Tape(["A", "B"], actions)
    tape.write(Bars.daily(STAMPS, np.array(closes, dtype=float), np.full((3, 2), 100.0)))
    account = ArrayAccount(tape, 1000.0, Costs(**costs), Delisting())
    next_bar(account)
    return account


def next_bar(account, opens=(NAN, NAN)):
    account.tape.advance()
    account.trade_bar(np.array(opens, dtype=float))


@pytest.mark.slow
def test_the_ledger_and_the_rebalancing_load_no_backtrader():
    code = "import sys, bt_robust.rebalancing.rebalancer; print(sorted(sys.modules))"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "'bt_robust.ledger.array_account'" in loaded
    assert "backtrader" not in loaded


def test_a_sale_pays_for_a_purchase_that_was_placed_before_it():
    account = account_on([[10, 20], [10, 20], [12, 20]], sell=0.01)
    account.place(0, 100, lot=1, last_bar=5)
    next_bar(account)
    account.place(1, 100, lot=10, last_bar=5)
    account.place(0, -150, lot=1, last_bar=5)
    next_bar(account, opens=[11, NAN])
    assert account.filled().records(Fill)[1:] == [
        Fill(DAYS[2], "A", -100, 11, 11),
        Fill(DAYS[2], "B", 50, 20, 0),
    ]
    assert [event.detail for event in account.events] == [
        "sell 150 cut to 100 to fit the holding",
        "buy 100 cut to 50 to fit the cash",
    ]
    assert (account.cash, account.holdings().tolist(), account.waiting()) == (89, [0, 50], [])


def test_the_state_has_the_average_price_and_what_is_left_of_each_order():
    account = account_on([[10, 20], [10, NAN], [13, NAN]], volume_cap=0.2)
    account.place(0, 50, lot=1, last_bar=5)
    account.place(1, 3, lot=1, last_bar=4)
    next_bar(account)
    next_bar(account)
    state = account.state()
    assert (state.cash, state.shares, state.average_price) == (540, {"A": 40}, {"A": 11.5})
    assert state.orders == [OpenOrder("A", 10, 3), OpenOrder("B", 3, 2, delayed=True)]


def test_a_broker_s_fills_are_booked_as_reported_with_no_dividend():
    account = account_on([[10, 20]] * 3, [(0, Action(STAMPS[2], 2, 1, 0.5, NAN))])
    account.follow_broker([Fill(DAYS[1], "A", 30, 10.5, 1), Fill(DAYS[2], "B", 2, 21, 0)])
    account.place(0, 50, lot=1, last_bar=5)
    next_bar(account)
    next_bar(account)
    state = account.state()
    assert (state.cash, state.shares) == (1000 - 316 - 42, {"A": 60, "B": 2})
    assert (state.orders, account.filled().records(Fill)) == ([OpenOrder("A", 40, 3)], [])


def test_a_lot_may_be_a_fraction():
    account = account_on([[600, 20]] * 3)
    account.place(0, 2, lot=0.25, last_bar=5)
    next_bar(account)
    assert (account.held(0), account.cash) == (1.5, pytest.approx(100))
