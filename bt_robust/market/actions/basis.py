"""Whether closes are as traded or already adjusted for the actions listed beside them.

Applying a split to prices that already allow for it invents a gain, and crediting a dividend on a
dividend-adjusted close counts it twice. So adjusted prices are first turned back into prices as
traded. Arrays here are one stock's rows that have a close.
"""

import numpy as np


def usual_move(moves: np.ndarray) -> float:
    """The standard deviation of a stock's moves, leaving its jumps aside."""
    sizes = np.abs(moves[~np.isnan(moves)])
    return max(float(np.quantile(sizes, 0.8)) / 1.28, 0.005) if len(sizes) >= 10 else 0.02


def splits_in_prices(
    close: np.ndarray, splits: np.ndarray, presumed: bool, follow: bool = True
) -> np.ndarray:
    """For each row, whether it has a split that the earlier closes already allow for.

    A large split shows as a jump or does not. A small one may ``follow`` the stock's large ones,
    or else is as ``presumed`` from the file's kind, unless a quiet stock jumps by just its ratio.
    """
    size = np.log(splits)
    move = np.r_[0.0, np.diff(np.log(close))]
    smooth = np.abs(move) < np.abs(move + size)
    telling = np.abs(size) > 0.2
    telling[0] = False
    if follow and telling.any():
        presumed = bool(smooth[telling].mean() > 0.5)
    usual = usual_move(move[1:])
    jumps = (np.abs(move) > 4 * usual) & (
        np.abs(move + size) < np.minimum(3 * usual, abs(size) / 2)
    )
    return (splits != 1) & np.where(telling, smooth, presumed & ~jumps)


def without_drops(close: np.ndarray, splits: np.ndarray, dividends: np.ndarray) -> np.ndarray:
    """The closes with any dividend on a split's day added back, so only the split shows."""
    return close / later_product(np.where(splits != 1, 1 + dividends / close, 1))


def around(row: int) -> slice:
    """The bars near a split, among which Yahoo's adjustment may begin or have holes."""
    return slice(max(row - 10, 0), row + 4)


def misplaced_bars(close: np.ndarray, splits: np.ndarray) -> np.ndarray:
    """What to multiply closes by where bars near a large split are on the wrong side of it."""
    moves = np.diff(np.log(close * splits.cumprod()), prepend=np.nan)
    steps, usual = np.ones(len(close)), usual_move(moves)
    for row in np.flatnonzero(np.abs(np.log(splits)) > max(0.4, 8 * usual)).tolist():
        size, near = np.log(splits[row]), moves[around(row)]
        flips = np.where(np.abs(np.abs(near / size) - 1) < 0.15, np.sign(near / size), 0)
        if np.ptp(np.r_[0, flips.cumsum()]) == 1 and flips.sum() <= 0:
            steps[around(row)] *= splits[row] ** flips
    return later_product(steps)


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
