"""Tables of returns, the check that they pass on their way in, and the pace of their dates."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from bt_robust.errors import BtRobustWarning, DataError, LimitError
from bt_robust.max_sizes import MAX_TICKERS
from bt_robust.reductions import lowest
from bt_robust.validate import listing

_USUAL = ((4, 252.0), (10, 52.0), (20, 26.0), (45, 12.0), (135, 4.0), (270, 2.0), (np.inf, 1.0))
"""For a typical gap in days up to the first number, the bars in a year."""


@dataclass(eq=False)
class ReturnArrays:
    """Returns as a backtest holds them: floats of dates by tickers, with one row for a day.

    The built-in sets read them as they would a DataFrame, which takes long to build. The ``dates``
    are in rising order, and the ``columns`` are all different.
    """

    values: np.ndarray
    columns: pd.Index
    dates: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def to_numpy(self, dtype: type = float) -> np.ndarray:
        return self.values

    @cached_property
    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.values, pd.DatetimeIndex(self.dates), self.columns, copy=False)


Returns: TypeAlias = pd.DataFrame | ReturnArrays


def frame_of(returns: Returns) -> pd.DataFrame:
    """The returns as a DataFrame, which is what a user's own parts are given."""
    return returns.frame if isinstance(returns, ReturnArrays) else returns


def checked_returns(returns: Returns, rows: int = 2, why: str = "a covariance") -> np.ndarray:
    """Give the returns as floats, dates by tickers, or raise an error that names the fault.

    ``rows`` is the shortest history that will do, and ``why`` is what needs it.
    """
    if not isinstance(returns, Returns):
        raise DataError(
            f"returns must be a DataFrame of dates by tickers, not {type(returns).__name__}"
        )
    tickers = returns.columns
    length, size = returns.shape
    if size == 0:
        raise DataError("returns has no tickers")
    if size > MAX_TICKERS:
        raise LimitError(f"returns has {size:,} tickers; the limit is {MAX_TICKERS:,}")
    if isinstance(returns, pd.DataFrame) and not tickers.is_unique:
        raise DataError(f"returns repeats the tickers {listing(tickers[tickers.duplicated()])}")
    if length < rows:
        raise DataError(
            f"the history is too short: {why} needs {rows} returns, and there are {length}"
        )
    try:
        values: np.ndarray = returns.to_numpy(dtype=float)
    except (TypeError, ValueError):
        text = [
            name for name in tickers if not pd.api.types.is_numeric_dtype(frame_of(returns)[name])
        ]
        raise DataError(f"the returns of {listing(text)} are not numbers") from None
    finite = np.isfinite(values)
    if not finite.all():
        first = frame_of(returns).index[np.flatnonzero(~finite.all(axis=1))[0]]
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
    least = values.min(axis=0, initial=0.0)
    if len(values) and len(rising := (least >= 0).nonzero()[0]):
        typical = np.sort(values[:, rising], axis=0)[(len(values) - 1) // 2]
        if len(prices := rising[len(values) * np.log1p(typical) > np.log(1000)]):
            raise DataError(
                f"the returns of {listing(tickers[prices])} look like prices: they are never "
                "negative, and far too large. Give simple returns such as 0.01 for 1%, from "
                "load_market(prices).returns or prices.pct_change()"
            )
    if lowest(least) < -1 and (values < -1).mean() > 0.01:
        warnings.warn(
            f"the returns of {listing(tickers[least < -1])} include losses of over 100%; if they "
            "are in percent, divide them by 100",
            BtRobustWarning,
            stacklevel=4,
        )


def dates_of(returns: Returns, why: str, remedy: str = "") -> pd.DatetimeIndex:
    """The dates of the rows. ``why`` is what needs them."""
    dates = frame_of(returns).index
    if isinstance(dates, pd.PeriodIndex):
        return dates.to_timestamp(how="end").normalize()
    if not isinstance(dates, pd.DatetimeIndex):
        raise DataError(f"{why} needs returns with a DatetimeIndex{remedy}")
    return dates.tz_localize(None)


def periods_of(returns: Returns, why: str) -> float:
    """The bars in a year of these returns."""
    if isinstance(returns, ReturnArrays):
        return periods_per_year(returns.dates)
    dates = np.sort(dates_of(returns, why, ", or the optimiser's periods_per_year").to_numpy())
    if not np.diff(_days(dates)).all():
        raise DataError(f"{why} needs periods_per_year, since the returns have several rows a day")
    return periods_per_year(dates)


def periods_per_year(dates: pd.DatetimeIndex | np.ndarray) -> float:
    """The bars in a year: as usual for their spacing, unless they can be counted.

    They are counted over a year or more, and in a market that is open six or seven days a week.
    """
    if len(dates) < 2:
        return 252.0
    gaps = np.diff(np.asarray(dates)) / np.timedelta64(1, "D")
    typical, span = np.sort(gaps)[(len(gaps) - 1) // 2], gaps.sum()
    if span >= 365 or (typical == 1 and _days_a_week(dates) > 5):
        return float(len(gaps) / span * 365.25)
    return next(count for gap, count in _USUAL if typical <= gap)


def _days_a_week(dates: pd.DatetimeIndex | np.ndarray) -> int:
    """The days of the week that have at least half as many bars as the fullest."""
    bars = np.bincount(_days(dates) % 7).tolist()
    return sum(2 * count >= max(bars) for count in bars)


def _days(dates: pd.DatetimeIndex | np.ndarray) -> np.ndarray:
    """Day numbers in the dates' own time zone. NumPy is far quicker at this than pandas."""
    if isinstance(dates, pd.DatetimeIndex) and dates.tz is not None:
        dates = dates.tz_localize(None)
    return np.asarray(dates).astype("datetime64[D]").view(np.int64)
