"""Whether closes are as traded or already adjusted for the actions listed beside them.

Applying a split to prices that already allow for it invents a gain, and crediting a dividend on a
dividend-adjusted close counts it twice. So adjusted prices are first turned back into prices as
traded. Arrays here are one stock's rows that have a close.
"""

import numpy as np


def splits_in_prices(close: np.ndarray, splits: np.ndarray, presumed: bool) -> np.ndarray:
    """For each row, whether it has a split that the earlier closes already allow for.

    A large split shows as a jump or does not. A small one follows the stock's large ones, or
    else what is ``presumed`` from the file's kind.
    """
    size = np.log(splits)
    move = np.r_[0.0, np.diff(np.log(close))]
    smooth = np.abs(move) < np.abs(move + size)
    telling = np.abs(size) > 0.2
    telling[0] = False
    if telling.any():
        presumed = bool(smooth[telling].mean() > 0.5)
    return (splits != 1) & np.where(telling, smooth, presumed)


def dividends_in_prices(close: np.ndarray, splits: np.ndarray, dividends: np.ndarray) -> bool:
    """Whether closes from Yahoo, with no adjusted close beside them, allow for the dividends.

    Drops on the ex-dates settle it where they stand out from the noise. Otherwise the ticks do:
    traded prices lie on them, and adjusted ones do not.
    """
    paid = np.flatnonzero(dividends[1:])
    if len(paid) == 0:
        return False
    moves = close[1:] * splits[1:] / close[:-1] - 1
    yields = (dividends[1:] * splits[1:] / close[:-1])[paid]
    ordinary = np.delete(moves, paid)
    noise = max(float(np.mean(ordinary**2)) if len(ordinary) else 1.0, 1e-12)
    log_odds = np.sum((moves[paid] + yields) ** 2 - moves[paid] ** 2) / (2 * noise)
    if abs(log_odds) > 7:
        return bool(log_odds > 0)
    cents = close[: paid[-1] + 1][-60:] * 100
    return bool(np.mean(np.abs(cents - np.round(cents)) <= 3e-7 * cents) < 0.8)


def later_product(factors: np.ndarray) -> np.ndarray:
    """For each row, the product of the factors on all later rows."""
    return np.r_[np.cumprod(factors[:0:-1])[::-1], 1.0]


def dividend_scale(close: np.ndarray, splits: np.ndarray, dividends: np.ndarray) -> np.ndarray:
    """What to multiply dividend-adjusted prices by.

    Yahoo scales all closes before an ex-date by 1 − dividend / previous close, so undo that from
    the last dividend backwards.
    """
    steps, scale = np.ones(len(close)), 1.0
    for row in np.flatnonzero(dividends[1:])[::-1] + 1:
        steps[row] = 1 + dividends[row] * splits[row] / (close[row - 1] * scale)
        scale *= steps[row]
    return later_product(steps)
