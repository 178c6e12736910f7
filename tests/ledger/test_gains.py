"""Gains by stock, against a book that follows each tenth of a share."""

import datetime as dt
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bt_robust.ledger.gains import GainBook
from bt_robust.ledger.records import Fill

TRADES = st.tuples(st.sampled_from("AB"), st.integers(-12, 12).filter(bool), st.integers(1, 50))


def tenth_by_tenth(trades, averaged):
    """The realised gain, the cost of what is held, and the shares."""
    paid, side, realised = [], 0, 0
    for tenths, price in trades:
        for _ in range(abs(tenths)):
            if paid and side * tenths < 0:
                realised += side * (price - paid.pop(0))
            else:
                side, paid = np.sign(tenths), [*paid, Fraction(price)]
                paid = [sum(paid) / len(paid)] * len(paid) if averaged else paid
    return [float(each) / 10 for each in (realised, side * sum(paid), side * len(paid))]


@settings(max_examples=60)
@given(st.lists(TRADES, max_size=25), st.sampled_from(["average", "fifo"]), st.integers(0, 25))
def test_gains_match_in_one_booking_or_two(trades, basis, cut):
    fills = [
        Fill(dt.date(2024, 1, 1 + at // 3), ticker, tenths / 10, price, 0.5)
        for at, (ticker, tenths, price) in enumerate(trades)
    ]
    book = GainBook(["B", "A"], basis)
    book.record([], fills[:cut])
    book.record([], fills[cut:])
    for col, ticker in enumerate(book.tickers):
        own = [trade[1:] for trade in trades if trade[0] == ticker]
        realised, cost, shares = tenth_by_tenth(own, basis == "average")
        assert (book.realised[col], book.cost[col]) == pytest.approx((realised, cost), abs=1e-9)
        assert (book.shares[col], book.fees[col]) == (shares, len(own) / 2)
