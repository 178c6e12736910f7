"""A user's file of corporate actions: date, ticker, action, value."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from bt_robust.market.findings import Finding
from bt_robust.market.grid import Grid
from bt_robust.market.options import ReadOptions
from bt_robust.market.reading.cells import Cells
from bt_robust.market.reading.columns.date_columns import date_column
from bt_robust.market.reading.columns.names import find_fields, text_of
from bt_robust.market.reading.folders import open_path
from bt_robust.market.reading.numbers import read_number
from bt_robust.market.reading.table import NoTableError
from bt_robust.tickers import matched

TABLES = {"split": "splits", "rights": "rights", "dividend": "dividends", "delisting": "delistings"}


def read_actions(path: str, grid: Grid, options: ReadOptions) -> dict[str, np.ndarray]:
    """The file's actions as tables like the grid's, NaN where it says nothing.

    An action takes effect on the first date that is not before its own. Those outside the
    prices' dates have no effect.
    """
    tables = {name: np.full(grid.fields["close"].shape, np.nan) for name in TABLES.values()}
    columns = {ticker: col for col, ticker in enumerate(grid.tickers)}
    known = [*options.former, *grid.tickers]
    for date, ticker, action, value in listed_actions(path, known, options, grid.notes):
        if ticker in columns and grid.dates[0] <= date <= grid.dates[-1]:
            tables[TABLES[action]][np.searchsorted(grid.dates, date), columns[ticker]] = value
    return tables


def listed_actions(
    path: str, tickers: Iterable[str], options: ReadOptions, notes: list[Finding]
) -> Iterator[tuple[np.datetime64, str, str, float]]:
    """Each row's date, one of ``tickers``, action and value."""
    tickers = list(tickers)
    for table in open_path(Path(path), replace(options, decimal=",", columns=None), notes):
        fields = find_fields(dict(enumerate(table.header)))
        if not {"ticker", "action", "value"} <= set(fields):
            raise table.error(None, "an actions file needs the columns date, ticker, action, value")
        try:
            cells = Cells(table, date_column(table), notes)
        except NoTableError:
            if table.body.isna().all(axis=None):
                continue  # no actions yet
            raise
        texts = [
            map(text_of, cells.body[fields[name][0]]) for name in ("ticker", "action", "value")
        ]
        seen = set()
        for line, date, ticker, action, text in zip(
            cells.rows, cells.dates(options, [cells], notes), *texts, strict=True
        ):
            action = action.lower()
            if action not in TABLES:
                raise table.error(line, f"the action {action!r} is not one of {', '.join(TABLES)}")
            if (name := matched([ticker], tickers)[0]) not in tickers:
                raise table.error(line, f"there are no prices for {ticker!r}")
            if (date, name, action) in seen:
                raise table.error(line, f"a second {action} of {ticker} on {date}; keep one")
            seen.add((date, name, action))
            marks = {options.decimal} if options.decimal else cells.marks
            value = _value(text, marks if len(marks) == 1 else {".", ","})
            if value is None or not (
                value > 0 or (value == 0 and action not in ("split", "rights"))
            ):
                raise table.error(
                    line,
                    f"{text!r} is no clear value for a {action}: give a number (set --decimal if "
                    "it can be read two ways), or for a split new:old, such as 2:1",
                )
            yield date, name, action, value


def _value(text: str, marks: set[str]) -> float | None:
    numbers = []
    for part in re.split(r"[:/]|[ -]for[ -]", text.lower(), maxsplit=1):
        readings = {read_number(part, mark) for mark in marks} - {None}
        if len(readings) != 1:
            return None
        numbers.append(readings.pop() or 0.0)
    if len(numbers) == 1:
        return numbers[0] if numbers[0] < np.inf else None
    return numbers[0] / numbers[1] if numbers[1] else None
