"""Whole columns of cells, read under one convention for dates and one for numbers."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from bt_robust.market.findings import Finding
from bt_robust.market.options import ReadOptions
from bt_robust.market.reading.columns.date_columns import holds_dates
from bt_robust.market.reading.columns.names import field_of, key_of, text_of
from bt_robust.market.reading.dates import (
    order_evidence,
    read_clock,
    read_months,
    read_stamp,
    read_unix,
)
from bt_robust.market.reading.numbers import any_number, decimal_evidence, is_clock, read_number
from bt_robust.market.reading.table import NoTableError, Table
from bt_robust.market.reading.zones import exchange_days

_stamp_of_text = lru_cache(maxsize=1 << 15)(read_stamp)  # a folder's files share their dates


def distinct(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Each row's position among the column's distinct cells. Blank rows point at a final None."""
    codes, cells = pd.factorize(column)
    return codes, [*cells.tolist(), None]


class Cells:
    """A table's dated rows. Each distinct cell is read once, however long the table is."""

    def __init__(self, table: Table, date_column: int, notes: list[Finding]) -> None:
        self.table, self.date_column = table, date_column
        self.used = {at for at, name in enumerate(table.header) if field_of(name) != "ticker"}
        """The columns of numbers that are read."""
        codes, self._cells = distinct(table.body[date_column])
        self._stamps = [
            _stamp_of_text(cell) if isinstance(cell, str) else read_stamp(cell)
            for cell in self._cells
        ]
        if len(text_of(self._cells[len(self._cells) // 2 - 1])) == 6:
            self._stamps = read_months(self._cells) or self._stamps
        self._stamps = read_unix(self._cells) or self._stamps
        dated = np.array([stamp is not None for stamp in self._stamps])[codes]
        if not dated.all():
            self._skip_undated(dated, date_column, notes)
        self.body = table.body if dated.all() else table.body[dated]
        self._codes = codes[dated]
        self.rows = self.body.index.to_numpy()
        if not len(self.rows):
            raise table.error(None, "there are no rows of prices under the header", NoTableError)

    def _skip_undated(self, dated: np.ndarray, date_column: int, notes: list[Finding]) -> None:
        """Pass over blank rows, units, repeated headers and totals. Other rows need a date."""
        rest = self.table.body[~dated].dropna(how="all")
        last = self.table.body.index[dated].max() if dated.any() else np.inf
        for row, *raw in rest.itertuples():
            cells = [text_of(cell) for cell in raw]
            if not any(cells):
                continue
            label = cells[date_column]
            values = [any_number(cell) for cell in cells]
            has_numbers = any(value and value == value for value in values)
            is_total = row > last and any(cell[:1].isalpha() for cell in (label, cells[0]))
            if (has_numbers and not is_total) or label[:1].isdigit():
                what = f"{label!r} is not a date" if label else "the date is missing"
                raise self.table.error(row, what)
            notes.append(Finding("skipped", "", "", f"{self.table.source}, row {row}"))

    @cached_property
    def orders(self) -> set[str]:
        """The orders of day and month that the date column calls for."""
        return order_evidence(self._stamps)

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that the columns in use call for, or failing that, the others."""
        rest = set(range(len(self.table.header))) - self.used
        return self._marks_in(self.used) or self._marks_in(rest, unused=True)

    def _marks_in(self, columns: set[int], unused: bool = False) -> set[str]:
        marks = set()
        for at in columns - {self.date_column}:
            field, column = field_of(self.table.header[at]), self.body[at]
            if self.table.typed and column.dtype.kind == "f" and not unused and (column % 1).any():
                marks.add(".")
            if column.dtype.kind in "fiubM" or (unused and field in ("date", "ticker")):
                continue
            cells = distinct(column)[1]
            if not (unused and is_clock(cells)):
                marks |= decimal_evidence(cells, whole=field == "volume")
        return marks

    def dates(
        self, options: ReadOptions, others: Sequence["Cells"], notes: list[Finding]
    ) -> np.ndarray:
        """The day of each row. ``others`` are the tables read with this one."""
        orders = {options.date_order} if options.date_order else self.orders
        orders = orders or set().union(*(other.orders for other in others))
        known = [(at, stamp) for at, stamp in enumerate(self._stamps) if stamp]
        days = []
        for at, stamp in known:
            day = stamp.mdy if orders == {"mdy"} else stamp.dmy
            if day is None or (len(orders) != 1 and stamp.dmy != stamp.mdy):
                if len(self.orders) > 1:
                    fault = "stands in a column that mixes day-first and month-first dates"
                elif day is None:
                    fault = f"does not fit --date-order {options.date_order}"
                else:
                    fault = "could be day first or month first; set --date-order dmy or mdy"
                row = self.rows[np.argmax(self._codes == at)]
                raise self.table.error(row, f"the date {self._cells[at]!r} {fault}")
            days.append(day)
        local = exchange_days(days, [stamp for _, stamp in known], options.timezone)
        if local is None:
            raise self.table.error(
                None, "its times are in UTC, so the trading days are unclear; set --timezone"
            )
        if local != days and options.timezone is None:
            detail = f"{self.table.source}; --timezone overrides this"
            notes.append(Finding("shifted", "", "", detail))
        self._seconds = np.zeros(len(self._stamps), dtype=np.int64)
        for (at, stamp), written, day in zip(known, days, local, strict=True):
            if stamp.seconds:
                self._seconds[at] = stamp.seconds + 86_400 * (written - day).days
        ordinals = np.zeros(len(self._stamps), dtype=np.int64)
        ordinals[[at for at, _ in known]] = [day.toordinal() for day in local]
        return np.datetime64("0001-01-01") + (ordinals[self._codes] - 1).astype("timedelta64[D]")

    def times(self) -> np.ndarray:
        """Each row's time in seconds, from its date or a column of its own. Needs ``dates``."""
        for at, name in enumerate(self.table.header):
            if at not in self.used | {self.date_column}:
                codes, cells = distinct(self.body[at])
                named = field_of(name) in ("date", "time")
                clocks = [read_clock(c) if named or ":" in str(c) else None for c in cells[:-1]]
                if clocks and None not in clocks:
                    return np.array([*clocks, 0])[codes]
        return self._seconds[self._codes]

    def roughly(self, at: int) -> np.ndarray:
        """A column's first and last numbers under either decimal mark. NaN for other cells."""
        cells = [*self.body[at].iloc[:100], *self.body[at].iloc[100:].iloc[-100:]]
        return np.array([any_number(c) for c in cells], dtype=float)

    def numbers(self, at: int, options: ReadOptions, others: Sequence["Cells"]) -> np.ndarray:
        """One column as floats, NaN where it is blank."""
        column, name = self.body[at], self.table.header[at]
        if column.dtype.kind in "fiu":
            return column.to_numpy(dtype=float, na_value=np.nan)
        marks = {options.decimal} if options.decimal else self.marks
        marks = marks or set().union(*(other.marks for other in others))
        codes, cells = distinct(column)
        values = []
        coded = key_of(name) == "ret"  # CRSP gives its reason for a missing return as a letter
        for position, cell in enumerate(cells):
            percent = options.of_returns and isinstance(cell, str) and "%" in cell
            text = cell.replace("%", "") if percent else cell
            if coded and cell in ("A", "B", "C", "D", "E", "S", "T", "P"):
                text = None
            readings = [read_number(text, mark) for mark in (marks or ".,")]
            value = readings[0]
            if value is None or (value != readings[-1] and value == value):
                if any_number(text) is None:
                    fault = "is not a number"
                    if "%" in text_of(cell):
                        fault += "; for a table of returns, pass --values percent"
                    elif np.isnan(self.roughly(at)).all() and field_of(name) is None:
                        fault += "; if the table holds one stock, pass --columns close=NAME"
                elif len(marks) == 1:
                    fault = f"does not fit the decimal mark {''.join(marks)!r}; check --decimal"
                else:
                    fault = "may have a decimal point or a decimal comma; set --decimal . or ,"
                row = self.rows[np.argmax(codes == position)]
                raise self.table.error(row, f"{name} {text_of(cell)!r} {fault}")
            values.append(value / 100 if percent and options.values != "percent" else value)
        return np.array(values)[codes]

    def is_prose(self, at: int) -> bool:
        """Whether a column has remarks, times or dates, and not one number."""
        column = self.body[at]
        if column.dtype.kind in "fiu":
            return False
        if holds_dates(column):
            return True
        texts = {text_of(cell) for cell in distinct(column)[1]}
        words = [text for text in texts if read_number(text, ".") is None]
        return bool(words) and all(
            not any(map(str.isdigit, text)) or sum(map(str.isalpha, text)) > 4 or ":" in text
            for text in texts
        )

    def tickers(self, at: int) -> tuple[np.ndarray, list[str]]:
        """Each row's position in a list of the column's tickers."""
        codes, cells = distinct(self.body[at])
        names = [text_of(cell) for cell in cells]
        blank = np.array([not name for name in names])[codes]
        if blank.any():
            raise self.table.error(self.rows[blank.argmax()], "the ticker is missing")
        return codes, names[:-1]
