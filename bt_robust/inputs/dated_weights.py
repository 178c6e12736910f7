"""Target weights from any other tool: one set, dates by tickers, or rows of date and ticker."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.errors import SettingError
from bt_robust.inputs.files import dated_table, with_options
from bt_robust.inputs.forecasts import _numbers, numbers_by_ticker, ticker_column
from bt_robust.inputs.weights import read_weights
from bt_robust.market.options import ReadOptions
from bt_robust.market.reading.cells import Cells
from bt_robust.market.reading.columns.date_columns import date_column
from bt_robust.market.reading.table import NoTableError

Rows = dict[str, dict[str, float]]


def read_dated_weights(source: Any, options: ReadOptions | None = None) -> Rows:
    """Fractions by ticker under each ISO date, or under "" if the source has no dates."""
    if isinstance(source, pd.DataFrame) and isinstance(source.index, pd.DatetimeIndex):
        is_wide = all(map(pd.api.types.is_numeric_dtype, source.dtypes))
        rows = _by_date(source) if is_wide else _read(source.reset_index(), options)
    elif not isinstance(source, Mapping | pd.Series):
        rows = _read(source, options)
    elif all(isinstance(row, Mapping | pd.Series) for _, row in source.items()):
        rows = _by_date(pd.DataFrame([dict(row) for row in source.values()], list(source)))
    else:
        rows = {"": dict(source.items())}
        for ticker, weight in rows[""].items():
            validate.number(f"the weight of {ticker}", weight, -np.inf)
    if not any(rows.values()):
        raise SettingError("weights gives no stock a weight")
    unit = 100 if abs(max(sum(row.values()) for row in rows.values()) - 100) <= 2 else 1
    return {day: {str(t): w / unit for t, w in row.items() if w} for day, row in rows.items()}


def _read(source: Any, options: ReadOptions | None) -> Rows:
    def read(options: ReadOptions) -> Rows:
        try:
            dates = date_column(table := dated_table(source, "the weights", options))
        except NoTableError:
            return {"": read_weights(source, options)}
        if (tickers := ticker_column(table, dates)) is not None:
            found = numbers_by_ticker(table, tickers, dates, options, "weight")
            if len(twice := found[found.duplicated(["date", "ticker"])]):
                first = twice.iloc[0]
                raise table.error(None, f"it has {first['ticker']} twice on {first['date']:%F}")
            return _by_date(found.pivot(index="date", columns="ticker", values="weight"))
        cells = Cells(table, dates, [])
        named = [at for at, name in enumerate(table.header) if name and at != dates]
        columns = np.transpose([_numbers(cells, at, options) for at in named])
        days = cells.dates(options, [cells], [])
        return _by_date(pd.DataFrame(columns, days, [table.header[at] for at in named]))

    return with_options(read, options)


def _by_date(table: pd.DataFrame) -> Rows:
    """A blank cell is no weight, and a row of blanks is no row."""
    table = table.dropna(how="all")
    days = [validate.day("a date of the weights", day).isoformat() for day in table.index]
    for names in (pd.Index(days), table.columns):
        if names.has_duplicates:
            raise SettingError(f"weights has {names[names.duplicated()][0]} twice")
    return dict(sorted(zip(days, table.fillna(0.0).to_dict("records"), strict=True)))
