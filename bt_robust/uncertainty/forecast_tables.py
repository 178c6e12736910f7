"""The shapes in which pandas holds forecasts, brought to one row or to dates by tickers."""

import datetime as dt
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bt_robust.errors import DataError, SettingError
from bt_robust.validate import listing

FIELDS = ("forecast", "half_width", "standard_error")


def fields_in(given: Any) -> dict[str, Any]:
    """Each of ``FIELDS`` in a table that has a row for each ticker, or for each date and ticker.

    Any other table is all forecasts.
    """
    if not (isinstance(given, pd.DataFrame) and "forecast" in given.columns):
        return {"forecast": given}
    if isinstance(given.columns, pd.MultiIndex):
        names, keys = given.columns.unique(0), []
    else:
        if "ticker" not in given or given.index.name == "date":
            levels = ["date", "ticker"] if given.index.nlevels == 2 else ["ticker"]
            given = (given if all(given.index.names) else given.rename_axis(levels)).reset_index()
        keys = [key for key in ("date", "ticker") if key in given]
        names = given.columns.drop(keys)
        if "ticker" not in keys:
            raise DataError("the forecasts need a column named ticker")
    if others := [name for name in names if name not in FIELDS]:
        raise DataError(
            f"the forecasts have the column {listing(others)}, and take only date, ticker, "
            f"{', '.join(FIELDS)}"
        )
    return {name: (given.set_index(keys) if keys else given)[name] for name in names}


def tidy(name: str, given: Any) -> pd.Series | pd.DataFrame:
    """Floats by ticker, or by rising date and ticker. NaN stands for none."""
    if not isinstance(given, Mapping | pd.Series | pd.DataFrame):
        raise SettingError(
            f"{name} must be a dict, a Series or a DataFrame, not {type(given).__name__}; "
            "read_forecasts reads a file"
        )
    table = pd.Series(given, dtype=object) if isinstance(given, Mapping) else given
    if isinstance(table, pd.Series) and table.index.nlevels == 2:
        _refuse_repeats(name, table.index)
        table = table.unstack(int(_days(table.index.unique(0)) is not None))
    if isinstance(table, pd.DataFrame):
        table = _by_date(name, table)
    _refuse_repeats(name, table.axes[-1])
    try:
        plain = isinstance(table, pd.Series) and table.dtype == float
        table = table.copy() if plain else table.where(table.notna(), np.nan).astype(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be numbers: {error}") from None
    values = np.atleast_2d(table.to_numpy())
    wrong = np.isinf(values) | (values < 0) * (name != "forecasts")
    if wrong.any():
        row, col = np.argwhere(wrong)[0]
        raise DataError(f"{name} of {table.axes[-1][col]} cannot be {values[row, col]:g}")
    return table


def _by_date(name: str, table: pd.DataFrame) -> pd.Series | pd.DataFrame:
    for column in table.columns[[str(each).lower() == "date" for each in table.columns]]:
        table = table.set_index(column)
    if (days := _days(table.index)) is not None:
        _refuse_repeats(name, days)
        return table.set_axis(days).sort_index()
    if len(table) == 1 and not re.search(r"\d{4}|\d[-/.]\d", str(table.index[0])):
        return table.iloc[0]
    if table.shape[1] == 1 and not any(re.fullmatch(r"[\d\W]+", str(key)) for key in table.index):
        return table.iloc[:, 0]
    raise DataError(
        f"{name} must be dates by tickers or a single row, and its rows are named "
        f"{listing(table.index, 3)}; give it a DatetimeIndex"
    )


def _days(index: pd.Index) -> pd.DatetimeIndex | None:
    """The days, if these are dates. A period's is its last."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp(how="end")
    if not isinstance(index, pd.DatetimeIndex):
        if not all(isinstance(d, dt.date) or re.match(r"\d{4}-\d\d-\d\d", str(d)) for d in index):
            return None
        index = pd.to_datetime([str(day)[:10] for day in index], format="%Y-%m-%d", errors="coerce")
    return None if index.hasnans else index.tz_localize(None).normalize()


def _refuse_repeats(name: str, index: pd.Index) -> None:
    if not index.is_unique:
        first = index[index.duplicated()][0]
        parts = first if isinstance(first, tuple) else [first]
        shown = " ".join(str(part).removesuffix(" 00:00:00") for part in parts)
        raise DataError(f"{name} has {shown} twice; keep one")
