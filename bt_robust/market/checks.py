"""Data checks. They report, and change nothing."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from bt_robust.market.findings import Finding

if TYPE_CHECKING:
    from bt_robust.market.model import Market

STRETCH = 10
"""Bars in a row without a trade, or without a change of price, that make a finding."""


def check_prices(market: "Market") -> list[Finding]:
    """Everything in the prices that could mislead a backtest."""
    if market.close.empty:
        return []
    days, tickers = list(market.dates.strftime("%Y-%m-%d")), market.tickers
    close, opens = market.close.to_numpy(), market.open.to_numpy()
    present = ~np.isnan(close)
    alive = np.maximum.accumulate(present) & np.maximum.accumulate(present[::-1])[::-1]
    traded = present & (market.volume.to_numpy() != 0)
    unchanged = np.zeros_like(traded)
    unchanged[1:] = traded[1:] & (close[1:] == close[:-1])

    found = list(_jumps(market, days))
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
        ("missing-open", traded & np.isnan(opens), "no open; orders then fill at the close"),
        ("odd-open", (opens > 3 * close) | (opens < close / 3), "an open threefold off the close"),
    ):
        for col in np.flatnonzero(mask.any(axis=0)).tolist():
            detail = f"{mask[:, col].sum()} days have {what}"
            found.append(Finding(kind, tickers[col], days[mask[:, col].argmax()], detail))
    return found


def _runs(mask: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """The column, first row and length of each long run of True."""
    edges = np.diff(mask.T.astype(np.int8), prepend=0, append=0)
    cols, starts = np.nonzero(edges == 1)
    lengths = np.nonzero(edges == -1)[1] - starts
    long = lengths >= STRETCH
    return zip(cols[long].tolist(), starts[long].tolist(), lengths[long].tolist(), strict=True)


def _jumps(market: "Market", days: list[str]) -> Iterator[Finding]:
    gross = market.returns.to_numpy() + 1
    close, tickers = market.close.ffill().to_numpy(), market.tickers
    for row, col in zip(*np.nonzero((gross < 0.69) | (gross > 1.8)), strict=True):
        before, after = close[row, col], close[row + 1, col]
        if abs(after - before) == 1 and before % 1 == 0:
            continue  # one tick of a stock that costs a few units
        size = max(gross[row, col], 1 / gross[row, col])
        if 80 < size < 125:
            kind = "possible-unit-error"
        elif abs(size / round(size) - 1) < 0.1 or abs(size / 1.5 - 1) < 0.015:
            kind = "possible-split"
        elif size > 1.8:
            kind = "large-jump"
        else:
            continue
        detail = (
            f"the close went from {before:g} to {after:g}, a return of {gross[row, col] - 1:+.0%}; "
            "if that is not real, correct the price or record the action with --actions"
        )
        yield Finding(kind, tickers[col], days[row + 1], detail)
