"""The one check that a table of returns passes on its way in."""

import numpy as np
import pandas as pd

from bt_robust.errors import DataError, LimitError
from bt_robust.limits import MAX_TICKERS
from bt_robust.validate import listing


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
