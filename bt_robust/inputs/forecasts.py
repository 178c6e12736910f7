"""Files of forecasts of returns, and tables of numbers by ticker in general."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bt_robust.inputs.files import (
    check_encoding,
    dated_table,
    filled,
    listed_table,
    undated_cells,
    with_options,
)
from bt_robust.market.options import ReadOptions
from bt_robust.market.reading.cells import Cells
from bt_robust.market.reading.columns.date_columns import date_column, holds_dates
from bt_robust.market.reading.columns.names import (
    field_of,
    is_symbol,
    key_of,
    named_fields,
    text_of,
    usual_case,
)
from bt_robust.market.reading.numbers import any_number
from bt_robust.market.reading.table import NoTableError, Table
from bt_robust.validate import listing

_NAMES = {
    "forecast": "forecast forecasts expectedreturn expectedreturns expected mean return",
    "half_width": "halfwidth width plusminus",
    "standard_error": "standarderror stderr stderror se",
    "weight": "weight weights",
}
_ROLES = {key: role for role, keys in _NAMES.items() for key in keys.split()}
_PERCENT = re.compile(r"%|per.?cent|pct", re.IGNORECASE)


def read_forecast_table(source: Any, options: ReadOptions | None = None) -> pd.DataFrame:
    """Rows of ticker, forecast and perhaps date, half_width or standard_error; or dates by tickers.

    The figures are fractions.
    """
    return with_options(lambda tried: _forecasts(source, tried), options)


def _forecasts(source: Any, options: ReadOptions) -> pd.DataFrame:
    try:
        table = dated_table(source, "the forecasts", options)
        dates: int | None = date_column(table)
    except NoTableError:
        table, dates = undated_table(source, "the forecasts", options), None
    tickers = ticker_column(table, dates)
    if dates is None or tickers is not None:
        found = numbers_by_ticker(table, tickers, dates, options, "forecast")
        found["ticker"] = found["ticker"].map(usual_case)
        figures = [found[role] for role in _NAMES if role in found]
    else:
        cells = Cells(table, dates, [])
        named = [at for at, name in enumerate(table.header) if name and at != dates]
        named = [at for at in named if not cells.is_prose(at)]
        check_encoding(table, [table.header[at] for at in named])
        columns = [_numbers(cells, at, options) for at in named]
        days = pd.DatetimeIndex(cells.dates(options, [cells], []))
        found = pd.DataFrame(np.transpose(columns), days, [table.header[at] for at in named])
        figures = [found]
    for values in (np.abs(each.to_numpy(dtype=float)) for each in figures):
        if len(known := values[np.isfinite(values)]) and (usual := np.median(known)) >= 1:
            remedy = f"write {usual / 100:g} or {usual:g}%"
            raise table.error(None, f"{usual:g} would be {usual:,.0%} a year; {remedy}")
    if not np.isfinite(figures[0].to_numpy(dtype=float)).any():
        raise table.error(None, "it has no forecasts")
    return found


def undated_table(source: Any, what: str, options: ReadOptions) -> Table:
    """The table with a row for each ticker, also if it is one row under the tickers."""
    table = filled(listed_table(source, what, ("forecast", "weight"), options, any_header=True))
    header, rows = table.header, table.body.to_numpy().tolist()
    if len(header) == 2 and header[0] and _is_number(header[1]) and len(header[1]) > 1:
        rows = [header, *rows] if not _is_number(header[0]) else rows
        return replace(
            table, header=["ticker", ""], body=pd.DataFrame(rows, range(1, len(rows) + 1))
        )
    if len(rows) != 1 or any(field_of(name) == "ticker" for name in header):
        return table
    if not header[0] and re.search(r"\d{4}", label := text_of(rows[0][0])):
        raise table.error(table.body.index[0], f"{label!r} is not a date")
    pairs = [pair for pair in zip(header, rows[0], strict=True) if pair[0]]
    body = pd.DataFrame(pairs, table.body.index.repeat(len(pairs)), dtype=object)
    return replace(table, header=["ticker", ""], body=body)


def ticker_column(table: Table, dates: int | None = None) -> int | None:
    others = [at for at in range(len(table.header)) if at != dates]
    fields = named_fields({at: table.header[at] for at in others})
    named = [at for at, field in fields.items() if field == "ticker"]
    words = [at for at in others if _is_words(table.body[at])]
    numbers = [_ROLES.get(key_of(table.header[at])) for at in others if at not in words]
    # Beside the columns of many stocks, words are remarks.
    tall = dates is None or len(numbers) == 1 or "forecast" in numbers
    return next(iter(named + words * tall), None)


def _is_words(column: pd.Series) -> bool:
    texts = [text for cell in column.iloc[:50].tolist() if (text := text_of(cell))]
    return 2 * sum(not _is_number(text) for text in texts) > len(texts) and not holds_dates(column)


def numbers_by_ticker(
    table: Table, tickers: int | None, dates: int | None, options: ReadOptions, main: str
) -> pd.DataFrame:
    """The columns under their own names. One column of numbers alone is the ``main`` one."""
    if tickers is None:
        raise table.error(None, f"it needs the columns ticker and {main}, or a row under tickers")
    width = len(table.header)
    cells = undated_cells(table) if dates is None else Cells(table, dates, [])
    cells.used -= {tickers}
    rest = [at for at in range(width) if at not in (tickers, dates)]
    rest = [at for at in rest if not cells.is_prose(at) or len(rest) == 1]
    rest = [at for at in rest if table.header[at] or cells.body[at].map(text_of).any()]
    roles = {at: _ROLES.get(key_of(_PERCENT.sub("", table.header[at]))) for at in rest}
    if len(rest) == 1 and roles[rest[0]] is None:
        roles[rest[0]] = main
    wanted = {at: role for at, role in roles.items() if role and (role == main or main != "weight")}
    names = listing(table.header[at] for at in rest) or "none"
    if list(wanted.values()).count(main) != 1 or len({*wanted.values()}) < len(wanted):
        raise table.error(None, f"it needs one column named {main}, and its numbers are {names}")
    if main == "forecast" and not all(role and role != "weight" for role in roles.values()):
        known = "forecast, half_width or standard_error"
        raise table.error(None, f"its numbers are {names}, and each must be named {known}")
    codes, listed = cells.tickers(tickers)
    check_encoding(table, listed)
    found = {role: _numbers(cells, at, options) for at, role in wanted.items()}
    if dates is not None:
        found["date"] = cells.dates(options, [cells], [])
    return pd.DataFrame(found | {"ticker": np.array(listed, dtype=object)[codes]})


def _numbers(cells: Cells, at: int, options: ReadOptions) -> np.ndarray:
    """A column's fractions, where a cell or the header may say that they are percent."""
    table, name = cells.table, cells.table.header[at]
    values = cells.numbers(at, replace(options, values="returns"), [cells])
    said = _PERCENT.search(name) and not is_symbol(name)
    if not said or any("%" in text_of(cell) for cell in cells.body[at]):
        return values
    if not (np.abs(values) >= 1).any() and "weight" not in key_of(name):
        raise table.error(None, f"{name!r} says percent, and is all below 1; write 8% or 0.08")
    return values / (100 if np.nansum(np.abs(values)) > 1.02 else 1)


def _is_number(text: str) -> bool:
    return any_number(text.replace("%", "")) is not None
