"""The check that a table of returns passes on its way in, and the pace of its dates."""

import numpy as np
import pandas as pd

from bt_robust.errors import DataError, LimitError
from bt_robust.max_sizes import MAX_TICKERS
from bt_robust.validate import listing

_USUAL = ((4, 252.0), (10, 52.0), (20, 26.0), (45, 12.0), (135, 4.0), (270, 2.0), (np.inf, 1.0))
"""For a typical gap in days up to the first number, the bars in a year."""


def checked_returns(returns: pd.DataFrame, rows: int = 2, why: str = "a covariance") -> np.ndarray:
    """Give the returns as floats, dates by tickers, or raise an error that names the fault.

    ``rows`` is the shortest history that will do, and ``why`` is what needs it.
    """
    if not isinstance(returns, pd.DataFrame):
        raise DataError(
            f"returns must be a DataFrame of dates by tickers, not {type(returns).__name__}"
        )
    tickers = returns.columns
    if len(tickers) == 0:
        raise DataError("returns has no tickers")
    if len(tickers) > MAX_TICKERS:
        raise LimitError(f"returns has {len(tickers):,} tickers; the limit is {MAX_TICKERS:,}")
    if not tickers.is_unique:
        raise DataError(f"returns repeats the tickers {listing(tickers[tickers.duplicated()])}")
    if len(returns) < rows:
        raise DataError(
            f"the history is too short: {why} needs {rows} returns, and there are {len(returns)}"
        )
    try:
        values: np.ndarray = returns.to_numpy(dtype=float)
    except (TypeError, ValueError):
        text = [name for name in tickers if not pd.api.types.is_numeric_dtype(returns[name])]
        raise DataError(f"the returns of {listing(text)} are not numbers") from None
    finite = np.isfinite(values)
    if not finite.all():
        first = returns.index[np.flatnonzero(~finite.all(axis=1))[0]]
        raise DataError(
            f"the returns of {listing(tickers[~finite.all(axis=0)])} have NaN or infinite values, "
            f"first at {str(first).removesuffix(' 00:00:00')}; drop those tickers or dates"
        )
    return values


def dates_of(returns: pd.DataFrame, why: str, remedy: str = "") -> pd.DatetimeIndex:
    """The dates of the rows. ``why`` is what needs them."""
    dates = returns.index
    if isinstance(dates, pd.PeriodIndex):
        return dates.to_timestamp(how="end").normalize()
    if not isinstance(dates, pd.DatetimeIndex):
        raise DataError(f"{why} needs returns with a DatetimeIndex{remedy}")
    return dates.tz_localize(None)


def periods_of(returns: pd.DataFrame, why: str) -> float:
    """The bars in a year of these returns."""
    dates = dates_of(returns, why, ", or the optimiser's periods_per_year")
    if not dates.normalize().is_unique:
        raise DataError(f"{why} needs periods_per_year, since the returns have several rows a day")
    return periods_per_year(dates.sort_values())


def periods_per_year(dates: pd.DatetimeIndex) -> float:
    """The bars in a year: as counted over a year or more, else as usual for their spacing."""
    if len(dates) < 2:
        return 252.0
    gaps = np.diff(dates.to_numpy()) / np.timedelta64(1, "D")
    if gaps.sum() >= 365:
        return float(len(gaps) / gaps.sum() * 365.25)
    if len(gaps) > 7 and gaps.max() == 1:
        return 365.25
    return next(count for gap, count in _USUAL if np.median(gaps) <= gap)
