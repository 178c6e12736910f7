"""The rules of short sales and loans are broken on purpose, and the audit must notice."""

import math
from dataclasses import replace

import numpy as np
import pytest

from bt_robust import AuditError, backtest
from bt_robust.ledger import cash, corporate_actions
from bt_robust.ledger.account import Account
from bt_robust.ledger.margin import Margin
from bt_robust.ledger.tape import Tape
from tests.support.markets import tiny_market
from tests.support.scripts import by_bar

MARKET = tiny_market(
    {"A": [12, 12, 12, 8, 8, 8, 9, 14, 14], "B": [5] * 9, "C": [5] * 6 + [math.nan] * 3},
    dividends={"A": [0, 0, 1, 0, 0, 0, 0, 0, 0]},
    splits={"A": [1, 1, 1, 1.5, 1, 1, 1, 1, 1]},
    delistings={"C": [math.nan] * 6 + [4, math.nan, math.nan]},
)
STRATEGY = by_bar(
    bar1=lambda s: (s.sell("A", 75), s.sell("B", 10), s.sell("C", 10)),
    bar2=lambda s: s.buy("B", 375),
)
OPTIONS = {"cash": 1000, "shorts": True, "borrow_fee": 0.1, "loan_spread": 0.2, "no_short": "B"}


def booked(kind, change):
    right = corporate_actions._book

    def book(account, col, found, ratio, before, after, paid):
        right(account, col, found, ratio, before, after, change(paid) if found == kind else paid)

    return corporate_actions, "_book", book


def with_margin(**terms):
    right = Account.set_margin
    return Account, "set_margin", lambda self, margin: right(self, replace(margin, **terms))


FAULTS = {
    "fee for borrowing": [
        with_margin(borrow_fee=0.0),
        (Tape, "close_before", Tape.close),
        (cash, "borrow_fee", lambda it, _, right=cash.borrow_fee: right(it, it.tape.date - DAY)),
    ],
    "interest": [with_margin(loan_spread=0.0)],
    "without a call": [with_margin(maintenance_margin=0.0)],
    "in no_short": [(Margin, "unshortable", lambda _, tickers: np.zeros(len(tickers), bool))],
    "does not fit": [
        booked("dividend", abs),
        booked("delisting", abs),
        booked("split", lambda _: 0.0),
        (corporate_actions, "_kept", lambda shares, _: math.floor(shares)),
    ],
}
DAY = MARKET.dates[1].date() - MARKET.dates[0].date()


def test_the_sound_run_has_all_that_the_faults_need():
    result = backtest(MARKET, STRATEGY, **OPTIONS)
    assert result.loan_interest > 0
    assert "margin call" in {event.kind for event in result.ledger.events}


@pytest.mark.parametrize(("words", "fault"), [(k, f) for k, each in FAULTS.items() for f in each])
def test_a_planted_fault_is_found(monkeypatch, words, fault):
    monkeypatch.setattr(*fault)
    with pytest.raises(AuditError, match=words):
        backtest(MARKET, STRATEGY, **OPTIONS)


def test_a_short_sale_without_permission_is_found(monkeypatch):
    monkeypatch.setattr(Account, "_why_not_open", lambda *_: "")
    with pytest.raises(AuditError, match="held short"):
        backtest(MARKET, STRATEGY, cash=1000)
