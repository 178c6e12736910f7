"""The rules for splits, rights issues, dividends and delistings."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING

from bt_robust import validate
from bt_robust.allocation.shares import tidy
from bt_robust.ledger.records import AppliedAction
from bt_robust.serialization import Stored

if TYPE_CHECKING:
    from bt_robust.ledger.account import Account


@dataclass(frozen=True)
class Delisting(Stored):
    """What becomes of a holding whose prices stop.

    Once a stock has had no row for ``after`` bars, the holding is paid out at ``recovery`` times
    its last close. Whether the rows ever resume plays no part. With ``after=None`` it is kept at
    its last close.
    """

    after: int | None = 60
    recovery: float = 1.0

    def __post_init__(self) -> None:
        if self.after is not None:
            validate.whole("the bars until a delisting", self.after)
        validate.number("the recovery on a delisting", self.recovery, 0, 1)


def apply_actions(account: "Account", pay_dividends: bool) -> None:
    """Apply the current bar's actions to an account's holdings, cash and waiting orders."""
    tape, rule, payouts = account.tape, account.delisting, {}
    for col, action in tape.actions:
        price = float(tape.previous[col])
        for kind, ratio in (("split", action.split), ("rights", action.rights)):
            if ratio != 1:
                price /= ratio
                orders = [(o, _times(o.left, ratio)) for o in account.waiting(col)]
                _convert(account, col, kind, ratio, price)
                for order, left in orders:
                    order.split(ratio, _kept(left, order.lot))
        if action.dividend and pay_dividends and (shares := account.held(col)):
            _book(account, col, "dividend", 1.0, shares, shares, shares * action.dividend)
        if action.delisting >= 0:
            payouts[col] = action.delisting
    for col in () if rule.after is None else tape.absent_for(rule.after):
        payouts[col] = rule.recovery * float(tape.close[col])
    for col, price in payouts.items():
        _convert(account, col, "delisting", 1.0, price)
        for order in account.waiting(col):
            account.drop(order, "cancelled", "the stock was delisted")


def _convert(account: "Account", col: int, kind: str, ratio: float, price: float) -> None:
    """Multiply a holding by ``ratio``, and pay ``price`` a share for what is not kept."""
    before = account.held(col)
    exact = _times(before, ratio)
    after = 0 if kind == "delisting" else _kept(exact, account.lots[col])
    account.convert(col, ratio, after, price)
    if before:
        _book(account, col, kind, ratio, before, after, float(exact - _exact(after)) * price)


def _book(
    account: "Account", col: int, kind: str, ratio: float, before: float, after: float, cash: float
) -> None:
    tape = account.tape
    tax = account.costs.dividend_tax * max(cash, 0) if kind == "dividend" else 0.0
    if kind == "dividend" and tape.foreign[col]:
        tax += account.costs.conversion * abs(cash - tax)
    account.cash += cash - tax
    account.actions.append(
        AppliedAction(tape.date, tape.tickers[col], kind, ratio, before, after, cash, tax)
    )


def _times(shares: float, ratio: float) -> Fraction:
    """The exact product, so that 300 shares after a 1-for-3 split are 100 and not 99.999…"""
    return _exact(shares) * Fraction(ratio).limit_denominator(10**7)


def _kept(shares: Fraction, lot: float) -> float:
    """The whole shares, or the whole lots where these are fractions."""
    unit = _exact(min(lot, 1))
    return tidy(float(math.trunc(shares / unit) * unit))


def _exact(shares: float) -> Fraction:
    return Fraction(str(shares))  # 0.1 means a tenth
