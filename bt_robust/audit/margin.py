"""Checks on interest, on the fees for borrowing shares, and on the rules of a margin account."""

import datetime as dt
from typing import TYPE_CHECKING, Any

import numpy as np

from bt_robust.audit.replay import NOISE, Replay, fail, last_closes, market_days, ordinals
from bt_robust.market import Market
from bt_robust.tickers import matched, matched_keys

if TYPE_CHECKING:
    from bt_robust.ledger.dated import Dated
    from bt_robust.ledger.records import Ledger
    from bt_robust.ledger.state import State


def check_nights(
    ledger: "Ledger", market: Market, rate: "Dated | None", terms: Any, opening: "State"
) -> None:
    """Check each day's interest and borrowing fees, for the nights since the close before.

    ``terms`` has the ``borrow_fee`` and the ``loan_spread``.
    """
    if not len(days := ledger.column("days", "date")):
        return
    closes = np.r_[days[0] if opening.date == dt.date.min else opening.date.toordinal(), days]
    moved = closes[1:].searchsorted(ordinals(ledger.flows), "right")
    added = np.bincount(moved, [flow.amount for flow in ledger.flows], len(closes))
    cash = (np.r_[opening.cash, ledger.column("days", "cash")] + added)[:-1]
    interest, fees = np.maximum(cash, 0) * _growth(rate, closes, 0.0), np.zeros(len(days))
    if ledger.on_margin:
        replay, invested = Replay(ledger, market, opening.cash, opening.shares), False
        given = terms.borrow_fee if isinstance(terms.borrow_fee, dict) else {"*": terms.borrow_fee}
        given = matched_keys(given, market.tickers)
        rates = np.array([given.get(ticker, given.get("*", 0)) for ticker in market.tickers])
        first = market_days(market).searchsorted(closes[0])
        for cols, held, close in replay.blocks():
            held = np.vstack([replay.opening[cols], held[:-1]])
            close = np.vstack([last_closes(market, cols)[first], close[:-1]])
            fees += np.where(held < 0, -held * close, 0) @ rates[cols] * np.diff(closes) / 365
            invested |= (np.abs(held) > NOISE).any(axis=1)
        interest += invested * np.minimum(cash, 0) * _growth(rate, closes, terms.loan_spread)
    checks = (("interest", interest, "the cash rate"), ("fees", fees, "borrow_fee"))
    for name, due, source in checks:
        paid = ledger.column("days", name)
        if not (fits := np.abs(paid - due) <= 0.001 + 1e-7 * np.abs(due)).all():
            at, what = fits.argmin(), "interest" if name == "interest" else "fee for borrowing"
            fail(
                ledger.days[at].date,
                f"the {what} is {paid[at]:,.2f}, and {due[at]:,.2f} by {source}",
            )


def _growth(rate: "Dated | None", closes: np.ndarray, spread: float) -> np.ndarray:
    """What 1 earns from each close to the next."""
    nights = np.arange(closes[0], closes[-1])
    rates = np.zeros(len(nights))
    if rate is not None:
        rates += np.take(
            rate.values, np.maximum(np.searchsorted(rate.days, nights, "right") - 1, 0)
        )
    growth = np.r_[0, np.log1p(rates + spread).cumsum() / 365]
    return np.expm1(np.diff(growth[closes - closes[0]]))  # type: ignore[no-any-return]


def check_margin(ledger: "Ledger", market: Market, terms: Any, opening: "State") -> None:
    """Check that no fill sold a stock in ``no_short`` short, and that each margin call was made.

    ``terms`` also has the ``maintenance_margin``. A call need not be made on a day whose own fills
    may have come after the check.
    """
    if not (ledger.count("days") and ledger.on_margin):
        return
    replay = Replay(ledger, market, opening.cash, opening.shares)
    fills, gross = replay.fills, np.zeros(len(replay.days))
    banned = np.isin(market.tickers, matched(terms.no_short or (), market.tickers))
    for cols, held, close in replay.blocks():
        gross += np.where(np.abs(held) > NOISE, np.abs(held) * close, 0).sum(axis=1)
        own = np.isin(fills.col, cols) & banned[fills.col] & (replay.shares < 0)
        after = np.zeros(len(own))
        after[own] = held[fills.day[own], cols.searchsorted(fills.col[own])]
        fills.require(after > -NOISE, "sells a stock in no_short short")
    value = ledger.column("days", "value")
    low = (gross > 0) & (value < terms.maintenance_margin * gross * (1 - 1e-6))
    calls = [event for event in ledger.events if event.kind == "margin call"]
    low[replay.days.searchsorted(ordinals(calls))] = low[fills.day] = False
    if low.any():
        fail(replay.date(low.argmax()), "the value is below the maintenance margin, without a call")
