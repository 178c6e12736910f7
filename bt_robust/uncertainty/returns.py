"""The check that a table of returns passes on its way in, and the pace of its dates."""

import warnings

import numpy as np
import pandas as pd

from bt_robust.errors import BtRobustWarning, DataError, LimitError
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
    check_scale(values, tickers)
    return values


def check_scale(values: np.ndarray, tickers: pd.Index) -> None:
    """Refuse prices and gross returns, and warn of percentages.

    A column is prices if it is never negative, and its median compounds to over 1,000-fold.
    """
    lowest = values.min(axis=0, initial=0.0)
    if len(values) and len(rising := np.flatnonzero(lowest >= 0)):
        typical = np.quantile(values[:, rising], 0.5, axis=0, method="lower")
        if len(prices := rising[len(values) * np.log1p(typical) > np.log(1000)]):
            raise DataError(
                f"the returns of {listing(tickers[prices])} look like prices: they are never "
                "negative, and far too large. Give simple returns such as 0.01 for 1%, from "
                "load_market(prices).returns or prices.pct_change()"
            )
    if lowest.min() < -1 and (values < -1).mean() > 0.01:
        warnings.warn(
            f"the returns of {listing(tickers[lowest < -1])} include losses of over 100%; if they "
            "are in percent, divide them by 100",
            BtRobustWarning,
            stacklevel=4,
        )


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
    dates = dates if dates.is_monotonic_increasing else dates.sort_values()
    if not np.diff(_days(dates)).all():
        raise DataError(f"{why} needs periods_per_year, since the returns have several rows a day")
    return periods_per_year(dates)


def periods_per_year(dates: pd.DatetimeIndex) -> float:
    """The bars in a year: as usual for their spacing, unless they can be counted.

    They are counted over a year or more, and in a market that is open six or seven days a week.
    """
    if len(dates) < 2:
        return 252.0
    gaps = np.diff(dates.to_numpy()) / np.timedelta64(1, "D")
    typical = np.sort(gaps)[(len(gaps) - 1) // 2]
    if gaps.sum() >= 365 or (typical == 1 and _days_a_week(dates) > 5):
        return float(len(gaps) / gaps.sum() * 365.25)
    return next(count for gap, count in _USUAL if typical <= gap)


def _days_a_week(dates: pd.DatetimeIndex) -> int:
    """The days of the week that have at least half as many bars as the fullest."""
    bars = np.bincount(_days(dates) % 7)
    return int((2 * bars >= bars.max()).sum())


def _days(dates: pd.DatetimeIndex) -> np.ndarray:
    """Day numbers in the dates' own time zone. NumPy is far quicker at this than pandas."""
    local = dates if dates.tz is None else dates.tz_localize(None)
    return local.to_numpy().astype("datetime64[D]").view(np.int64)  # type: ignore[no-any-return]
