"""Dividends against the prices around them. Arrays here are one stock's rows, as traded."""

from collections.abc import Iterator

import numpy as np

from bt_robust.market.actions.basis import usual_move


def drops_and_yields(
    close: np.ndarray, splits: np.ndarray, dividends: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's fall in price and its dividend, as shares of the close before."""
    before = np.r_[np.nan, close[:-1]] / splits
    return 1 - close / before, dividends / before


def unconfirmed(drops: np.ndarray, yields: np.ndarray) -> np.ndarray:
    """The rows with a large dividend on which the price hardly fell."""
    rows = np.flatnonzero((yields > 0.05) & ((drops < yields / 3) | (yields >= 1)))
    return rows[yields[rows] > min(5 * usual_move(drops), 0.3)] if len(rows) else rows


def against_adjusted(
    close: np.ndarray, splits: np.ndarray, listed: np.ndarray, implied: np.ndarray
) -> Iterator[tuple[int, float, str]]:
    """Each row where the adjusted close ``implied`` another dividend, the one to book, and why.

    The listed one stands, unless it is 100-fold off and the drop sides with the adjusted close.
    """
    drops, yields = drops_and_yields(close, splits, listed)
    others = drops_and_yields(close, splits, implied)[1]
    apart = np.abs(yields - others) > np.maximum(0.3 * np.maximum(yields, others), 0.002)
    for row in np.flatnonzero(apart & (implied > 0)).tolist():
        warning = f"a dividend of {listed[row]:g} is {implied[row]:.3g} by the adjusted close"
        ratio = listed[row] / implied[row]
        unit = next((unit for unit in (100, 0.01) if 0.7 < ratio / unit < 1.4), None)
        if unit and abs(drops[row] - others[row]) < abs(drops[row] - yields[row]):
            yield row, listed[row] / unit, f"{warning}; it is taken as {listed[row] / unit:g}"
        else:
            yield row, listed[row], f"{warning}; --actions can correct it"


def with_gains(
    close: np.ndarray, splits: np.ndarray, dividends: np.ndarray, gains: np.ndarray
) -> np.ndarray:
    """A fund's whole distributions. Yahoo's dividends mostly include the capital gains already.

    The drop decides where it stands out from the noise. Else the fund's earlier ones do.
    """
    paid, odds = dividends.copy(), -2.0  # the log odds that the two are to be added
    drops, yields = drops_and_yields(close, splits, dividends)
    extra = drops_and_yields(close, splits, gains)[1]
    for row in np.flatnonzero(extra > 0):
        left = drops[row] - yields[row]
        own = (left**2 - (left - extra[row]) ** 2) / (2 * usual_move(drops[:row]) ** 2)
        if dividends[row] <= gains[row] * 1.001:
            own = np.inf if dividends[row] < gains[row] * 0.999 else -np.inf
        odds += np.clip(own, -3, 3)
        if (own if abs(own) > 5 else odds) > 0:
            paid[row] += gains[row]
    return paid
