"""Short sales and loans: their terms, their cost, and the margin call."""

import datetime as dt
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.allocation.shares import in_lots, tidy
from bt_robust.errors import SettingError
from bt_robust.ledger.records import MARGIN_CALL, OrderEvent
from bt_robust.ledger.valuation import position_values
from bt_robust.tickers import matched, matched_keys, separated

if TYPE_CHECKING:
    from bt_robust.ledger.account import Account

RESTORED = 2
"""A margin call cuts positions until the value is this multiple of the maintenance margin."""


@dataclass(frozen=True)
class Margin:
    """The terms of short sales and loans. The fields are those of :class:`Settings`."""

    shorts: bool = False
    borrow_fee: Any = 0.0
    loan_spread: float = 0.0
    maintenance_margin: float = 0.25
    no_short: Any = None

    def __post_init__(self) -> None:
        validate.choice("shorts", self.shorts, (True, False))
        if isinstance(self.borrow_fee, Mapping | pd.Series):
            object.__setattr__(self, "borrow_fee", dict(self.borrow_fee))
            for ticker, fee in self.borrow_fee.items():  # one stock's can exceed 100%
                validate.number(f"the borrow_fee of {ticker}", fee, 0, 10)
        else:
            _check_rate("borrow_fee", self.borrow_fee)
        _check_rate("loan_spread", self.loan_spread)
        validate.number("maintenance_margin", self.maintenance_margin, 0, 1)
        if (names := separated(self.no_short)) is not None:
            if not (isinstance(names, Collection) and all(isinstance(t, str) for t in names)):
                raise SettingError(f"no_short must be a list of tickers, not {names!r}")
            object.__setattr__(self, "no_short", list(names) or None)

    @classmethod
    def of(cls, owner: Any) -> "Margin":
        """The terms that are attributes of some settings, or of a broker."""
        return cls(*(getattr(owner, field.name) for field in fields(cls)))

    def fees(self, tickers: Sequence[str]) -> np.ndarray:
        """Each ticker's annual fee."""
        given = self.borrow_fee if isinstance(self.borrow_fee, dict) else {"*": self.borrow_fee}
        given = matched_keys(given, tickers)
        return np.array([given.get(ticker, given.get("*", 0)) for ticker in tickers], dtype=float)

    def unshortable(self, tickers: Sequence[str]) -> np.ndarray:
        """Whether each ticker is in ``no_short``."""
        named = set(matched(self.no_short or (), tickers))
        return np.array([ticker in named for ticker in tickers], dtype=bool)

    def restricted(self, kept: Sequence[str]) -> dict[str, Any]:
        """The fields that name tickers, with only the ``kept`` ones."""
        fee, names = self.borrow_fee, matched(self.no_short or (), kept)
        if isinstance(fee, dict):
            fee = {t: rate for t, rate in matched_keys(fee, kept).items() if t in ("*", *kept)}
        return {"borrow_fee": fee, "no_short": [name for name in names if name in kept]}

    def check_names(self, tickers: Sequence[str]) -> None:
        """Refuse tickers that have no prices, which are most likely misspelt."""
        priced = self.borrow_fee if isinstance(self.borrow_fee, dict) else ()
        for option, names in (("borrow_fee", priced), ("no_short", self.no_short or ())):
            if unknown := sorted(set(matched(names, tickers)) - {"*", *tickers}):
                raise SettingError(
                    f"{option} names {validate.listing(unknown)}, for which there are no prices"
                )


def _check_rate(name: str, rate: Any) -> None:
    validate.number(name, rate)
    validate.yearly(name, rate, -1, 1)


def borrow_fee(account: "Account", last: dt.date) -> float:
    """What the short positions cost from the close of ``last`` to the tape's new bar."""
    tape = account.tape
    owed = position_values(np.minimum(account.holdings(), 0), tape.close_before)
    return abs(float((owed * account.borrow_fees).sum())) * (tape.date - last).days / 365


def value_and_gross(account: "Account", closes: np.ndarray) -> tuple[float, float]:
    """The account's value, and that of its long and short positions together."""
    values = position_values(account.holdings(), closes)
    return account.cash + float(values.sum()), float(np.abs(values).sum())


def call_margin(account: "Account") -> None:
    """Cut every position by one fraction at this close, if the value is below the margin."""
    tape, margin = account.tape, account.margin.maintenance_margin
    value, gross = value_and_gross(account, tape.close)
    if not gross or (value > 0 and value >= margin * gross * (1 - 1e-9)):
        return
    held, keep = account.holdings(), value / (RESTORED * margin * gross) if value > 0 else 0.0
    state = f"the account's value was {value / gross:.1%} of its gross exposure"
    trades = []
    for col in held.nonzero()[0].tolist():
        shares = held.item(col)
        kept = math.copysign(in_lots(abs(shares) * keep, account.lots[col]), shares)
        trades.append((col, tidy(kept - shares)))
        detail = f"{'sell' if shares > 0 else 'buy'} {abs(trades[-1][1])}: {state}"
        account.events.append(OrderEvent(tape.date, tape.tickers[col], MARGIN_CALL, detail))
    outcome = "positions were cut at the close"
    if account.follows_broker:
        outcome = "only the broker's own fills are booked, so nothing was cut"
    else:
        for order in account.waiting():
            if order.alive():  # one of a bracket takes the others with it
                account.drop(order, "cancelled", "a margin call")
        account.liquidate([trade for trade in trades if tape.has_traded(trade[0])])
    account.warn(
        f"there was a margin call: first on {tape.date}, when {state}, against a "
        f"maintenance_margin of {margin:.1%}; {outcome}"
    )
    if account.wiped_out:
        account.warn(
            f"the account was wiped out: on {tape.date} its positions were closed, which left a "
            f"debt of {abs(account.cash):,.2f}"
        )
