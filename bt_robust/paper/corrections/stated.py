"""The place of a statement's payments in the books."""

import datetime as dt
from collections import deque
from dataclasses import replace

import pandas as pd

from bt_robust.allocation.shares import whole_if_so
from bt_robust.ledger.array_account import ArrayAccount
from bt_robust.ledger.records import PAYMENT, AppliedAction
from bt_robust.market import Market
from bt_robust.paper.storage.store import Store

PAID_WITHIN = dt.timedelta(days=90)
"""The longest time from an ex-date to the payment of its dividend."""
EARNED_WITHIN = dt.timedelta(days=31)
"""A payment of interest is for the month before it."""


class Stated:
    """An account's dividends, tax, fees and interest from statements, on the bars of ``market``.

    Each is paid on the first bar on or after its date, or else on the last.
    """

    def __init__(self, store: Store, market: Market) -> None:
        self.market, self.last = market, market.dates[-1].date()
        self.may_short = store.permits[0]
        self.payments = deque(p for p in store.records("payments") if p.kind != "transfer")
        self.first, self.until = store.stated_span or (dt.date.max, dt.date.min)
        earned = (p.date - EARNED_WITHIN for p in self.payments if p.kind == "interest")
        self.interest_from = min([self.first, *earned])

    def without_dividends(self) -> Market:
        """The market without the dividends that the statements' own replace."""
        if self.first > self.until:
            return self.market
        listed = self.market.dividends
        kept = listed.copy()
        kept.loc[pd.Timestamp(self.first) : pd.Timestamp(self.until)] = 0.0
        dividends = (each for each in self.payments if each.kind == "dividend")
        for paid in (each for each in dividends if each.amount > 0 or self.may_short):
            since = pd.Timestamp(paid.date - PAID_WITHIN)
            before = listed[paid.ticker].loc[since : pd.Timestamp(paid.date)]
            kept.loc[before.index[before > 0][-1:], paid.ticker] = 0.0
        return replace(self.market, dividends=kept)

    def has_interest(self, date: dt.date) -> bool:
        """Whether the statements have the interest of this day."""
        return self.interest_from <= date <= self.until

    def pay(self, account: ArrayAccount) -> tuple[float, float]:
        """Book what is due on the account's bar. Gives the interest, and the fees of no stock."""
        tape, interest, fees = account.tape, 0.0, 0.0
        while self.payments and min(self.payments[0].date, self.last) <= tape.date:
            paid = self.payments.popleft()
            account.cash += paid.amount
            if paid.ticker:
                held = whole_if_so(account.held(tape.tickers.index(paid.ticker)))
                money = (paid.amount, 0.0) if paid.kind == "dividend" else (0.0, -paid.amount)
                action = AppliedAction(tape.date, paid.ticker, PAYMENT, 1.0, held, held, *money)
                account.actions.append(action)
            elif paid.kind == "interest":
                interest += paid.amount
            else:
                fees -= paid.amount
        return interest, fees
