"""Data checks. They report, and change nothing."""

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from bt_robust.market.actions import dividends
from bt_robust.market.currencies import whole
from bt_robust.market.findings import Finding
from bt_robust.validate import listing

if TYPE_CHECKING:
    from bt_robust.market.model import Market

STRETCH = 10
"""Bars in a row without a trade, or without a change of price, that make a finding."""

_JUDGED = ("confirmed-jump", "possible-split")


def check_prices(market: "Market") -> list[Finding]:
    """Everything in the prices that could mislead a backtest."""
    if market.close.empty:
        return []
    days, tickers = list(market.dates.strftime("%Y-%m-%d")), market.tickers
    close, opens = market.close.to_numpy(), market.open.to_numpy()
    present = ~np.isnan(close)
    alive = np.maximum.accumulate(present) & np.maximum.accumulate(present[::-1])[::-1]
    traded = present & (market.volume.to_numpy() != 0)
    high, low = market.high.to_numpy(), market.low.to_numpy()
    odd_range = traded & ((low > high) | (close > 1.2 * high) | (close < low / 1.2))
    lacks_open = traded & np.isnan(opens) & (opens > 0).any()  # closes alone lack nothing
    unchanged = np.zeros_like(traded)
    unchanged[1:] = traded[1:] & (close[1:] == close[:-1])

    paid = list(_dividends(market, days))
    judged = {(each.ticker, each.date) for each in paid}
    judged |= {(each.ticker, each.date) for each in market.notes if each.kind in _JUDGED}
    jumps = [each for each in _jumps(market, days) if (each.ticker, each.date) not in judged]
    found = [*jumps, *paid]
    for kind, mask, what in (
        ("suspended", alive & ~traded, "without trades"),
        ("stale", unchanged, "at one close"),
    ):
        for col, first, count in _runs(mask):
            detail = f"{count} bars {what}, to {days[first + count - 1]}"
            found.append(Finding(kind, tickers[col], days[first], detail))
    for col in np.flatnonzero(~present[-1] & present.any(axis=0)).tolist():
        last = days[np.flatnonzero(present[:, col])[-1]]
        found.append(Finding("ended", tickers[col], last, "the last row"))
    for kind, mask, what in (
        ("missing-open", lacks_open, "no open; orders then fill at the close"),
        ("odd-open", (opens > 3 * close) | (opens < close / 3), "an open threefold off the close"),
        ("odd-range", odd_range, "a low above the high, or a close far outside them"),
    ):
        for col in np.flatnonzero(mask.any(axis=0)).tolist():
            detail = f"{mask[:, col].sum()} days have {what}"
            found.append(Finding(kind, tickers[col], days[mask[:, col].argmax()], detail))
    return found


def currency_mix(market: "Market") -> Iterator[Finding]:
    """A finding if the stocks are quoted in more than one currency or unit, and not converted."""
    users: dict[str, list[str]] = {}
    for ticker in market.tickers if market.conversion is None else ():
        if currency := market.currencies.get(ticker):
            users.setdefault(currency, []).append(ticker)
    if len({whole(unit) for unit in users}) > 1:
        detail = "; ".join(f"{listing(tickers, 2)} in {unit}" for unit, tickers in users.items())
        remedy = "--currency and --exchange-rates convert them"
        yield Finding("mixed-currencies", "", "", f"{detail}; {remedy}")


def _dividends(market: "Market", days: list[str]) -> Iterator[Finding]:
    paid, tickers = market.dividends.to_numpy(), market.tickers
    close, splits, rights = (t.to_numpy() for t in (market.close, market.splits, market.rights))
    for col in np.flatnonzero(paid.any(axis=0)):
        rows = np.flatnonzero(~np.isnan(close[:, col]))
        shares, amounts = splits[rows, col] * rights[rows, col], paid[rows, col]
        drops, yields = dividends.drops_and_yields(close[rows, col], shares, amounts)
        warnings = {
            at: f"is {yields[at]:.0%} of the price, which moved by {-drops[at]:+.1%}"
            for at in dividends.unconfirmed(drops, yields)
        }
        for one, other in pairwise(np.flatnonzero(yields > 0.005)):
            apart = np.datetime64(days[rows[other]]) - np.datetime64(days[rows[one]])
            if amounts[one] == amounts[other] and apart < np.timedelta64(6, "D"):
                warnings[other] = f"repeats that of {days[rows[one]]}"
        for at, warning in warnings.items():
            detail = f"a dividend of {amounts[at]:g} {warning}; --actions can correct it"
            yield Finding("doubtful-dividend", tickers[col], days[rows[at]], detail)


def _runs(mask: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """The column, first row and length of each long run of True."""
    edges = np.diff(mask.T.astype(np.int8), prepend=0, append=0)
    cols, starts = np.nonzero(edges == 1)
    lengths = np.nonzero(edges == -1)[1] - starts
    long = lengths >= STRETCH
    return zip(cols[long].tolist(), starts[long].tolist(), lengths[long].tolist(), strict=True)


def is_jump(gross: np.ndarray) -> np.ndarray:
    """Where a ratio of prices is far enough from 1 to be a split."""
    return (gross < 0.69) | (gross > 1.8)


def kind_of_jump(gross: float, before: float, after: float) -> str | None:
    """What such a jump looks like, or None if it is just a large move."""
    size = max(gross, 1 / gross)
    if abs(after - before) == 1 and before % 1 == 0:
        return None  # one tick of a stock that costs a few units
    if 80 < size < 125:
        return "possible-unit-error"
    if abs(size / round(size) - 1) < 0.1 or abs(size / 1.5 - 1) < 0.015:
        return "possible-split"
    return "large-jump" if size > 1.8 else None


def _jumps(market: "Market", days: list[str]) -> Iterator[Finding]:
    gross = market.returns.to_numpy() + 1
    close, tickers = market.close.ffill().to_numpy(), market.tickers
    for row, col in zip(*np.nonzero(is_jump(gross)), strict=True):
        before, after = close[row, col], close[row + 1, col]
        if (kind := kind_of_jump(gross[row, col], before, after)) is None:
            continue
        detail = (
            f"the close went from {before:g} to {after:g}, a return of {gross[row, col] - 1:+.0%}; "
            "if that is not real, correct the price or record the action with --actions"
        )
        yield Finding(kind, tickers[col], days[row + 1], detail)
