"""The holdings that a run opens with."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any

from bt_robust import validate
from bt_robust.allocation import LotSize, lot_of
from bt_robust.errors import DataError
from bt_robust.ledger.records import OPENING, AppliedAction


def read_holdings(given: Any, lot_size: LotSize, tickers: Sequence[str] = ()) -> dict[str, Any]:
    """Shares and cost price, or None for that, by ticker. Names are spelt as in ``tickers``."""
    from bt_robust.inputs.statements import holdings_of

    held = holdings_of(given, tickers, lot=lot_size)
    for ticker, (shares, cost) in held.items():
        validate.number(f"the holding of {ticker}", shares, -1e15, 1e15)
        if cost is not None:
            validate.number(f"the cost price of {ticker}", cost, strict=True)
    return {ticker: entry for ticker, entry in held.items() if entry[0]}


def opening_entries(
    given: Any,
    lot_size: LotSize,
    date: dt.date,
    closes: Mapping[str, float],
    rates: Mapping[str, float],
    cash: float,
) -> list[AppliedAction]:
    """The entries that bring holdings in on ``date``, at their cost price or else at ``closes``.

    A cost price is in the listing's currency, and is converted at that day's ``rates``. Short
    positions must be worth less than the long ones and the ``cash``.
    """
    entries = []
    for ticker, (shares, cost) in read_holdings(given, lot_size, list(closes)).items():
        if not closes.get(ticker, 0) > 0:
            raise DataError(
                f"holdings names {ticker}, which has no price up to {date}; "
                + ("start later" if ticker in closes else "check its spelling, or add its prices")
            )
        if lot_of(lot_size, ticker) >= 1:
            validate.whole(f"the holding of {ticker}", abs(shares), 0)
        price = closes[ticker] if cost is None else cost * rates.get(ticker, 1.0)
        entries.append(AppliedAction(date, ticker, OPENING, 1.0, 0, shares, -shares * float(price)))
    if entries and (value := cash + sum(e.shares_after * closes[e.ticker] for e in entries)) <= 0:
        raise DataError(
            f"the holdings and the cash are worth {value:,.2f} on {date}; give --cash with the "
            "proceeds of the short sales"
        )
    return entries
