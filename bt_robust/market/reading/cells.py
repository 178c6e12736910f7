"""Whole columns of cells, read under one convention for dates and one for numbers."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from bt_robust.market.findings import Finding
from bt_robust.market.options import ReadOptions
from bt_robust.market.reading.columns import field_of, text_of
from bt_robust.market.reading.dates import exchange_days, order_evidence, read_stamp
from bt_robust.market.reading.numbers import decimal_evidence, read_number
from bt_robust.market.reading.table import Table

_stamp_of_text = lru_cache(maxsize=1 << 15)(read_stamp)  # a folder's files share their dates


def distinct(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Each row's position among the column's distinct cells. Blank rows point at a final None."""
    codes, cells = pd.factorize(column)
    return codes, [*cells.tolist(), None]


class Cells:
    """A table's dated rows. Each distinct cell is read once, however long the table is."""

    def __init__(self, table: Table, date_column: int, notes: list[Finding]) -> None:
        self.table = table
        codes, self._cells = distinct(table.body[date_column])
        self._stamps = [
            _stamp_of_text(cell) if isinstance(cell, str) else read_stamp(cell)
            for cell in self._cells
        ]
        dated = np.array([stamp is not None for stamp in self._stamps])[codes]
        if not dated.all():
            self._skip_undated(dated, date_column, notes)
        self.body = table.body if dated.all() else table.body[dated]
        self._codes = codes[dated]
        self.rows = self.body.index.to_numpy()

    def _skip_undated(self, dated: np.ndarray, date_column: int, notes: list[Finding]) -> None:
        """Pass over blank rows, units, repeated headers and totals. Other rows need a date."""
        rest = self.table.body[~dated].dropna(how="all")
        last = self.table.body.index[dated].max() if dated.any() else np.inf
        for row, *raw in rest.itertuples():
            cells = [text_of(cell) for cell in raw]
            if not any(cells):
                continue
            label = cells[date_column]
            values = [read_number(cell, ".") or read_number(cell, ",") for cell in cells]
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
        """The decimal marks that the table's columns call for."""
        marks = set(self.table.marks)
        for at, name in enumerate(self.table.header):
            field = field_of(name)
            if field not in ("date", "ticker") and self.body[at].dtype.kind not in "fiubM":
                marks |= decimal_evidence(distinct(self.body[at])[1], whole=field == "volume")
        return marks

    def dates(self, options: ReadOptions, others: Sequence["Cells"]) -> np.ndarray:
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
        ordinals = np.zeros(len(self._stamps), dtype=np.int64)
        ordinals[[at for at, _ in known]] = [day.toordinal() for day in local]
        return np.datetime64("0001-01-01") + (ordinals[self._codes] - 1).astype("timedelta64[D]")

    def numbers(self, at: int, options: ReadOptions, others: Sequence["Cells"]) -> np.ndarray:
        """One column as floats, NaN where it is blank."""
        column, name = self.body[at], self.table.header[at]
        if column.dtype.kind in "fiu":
            return column.to_numpy(dtype=float, na_value=np.nan)
        marks = {options.decimal} if options.decimal else self.marks
        marks = marks or set().union(*(other.marks for other in others))
        codes, cells = distinct(column)
        values = []
        for position, cell in enumerate(cells):
            readings = [read_number(cell, mark) for mark in (marks or ".,")]
            value = readings[0]
            if value is None or (value != readings[-1] and value == value):
                if read_number(cell, ".") is None and read_number(cell, ",") is None:
                    fault = "is not a number"
                elif len(marks) == 1:
                    fault = f"does not fit the decimal mark {''.join(marks)!r}; check --decimal"
                else:
                    fault = "may have a decimal point or a decimal comma; set --decimal . or ,"
                row = self.rows[np.argmax(codes == position)]
                raise self.table.error(row, f"{name} {text_of(cell)!r} {fault}")
            values.append(value)
        return np.array(values)[codes]

    def is_prose(self, at: int) -> bool:
        """Whether a column has words and not one digit, like remarks beside a table of closes."""
        if self.body[at].dtype.kind in "fiu":
            return False
        texts = [text_of(cell) for cell in distinct(self.body[at])[1]]
        has_words = any(read_number(text, ".") is None for text in texts)
        return has_words and not any(char.isdigit() for text in texts for char in text)

    def tickers(self, at: int) -> tuple[np.ndarray, list[str]]:
        """Each row's position in a list of the column's tickers."""
        codes, cells = distinct(self.body[at])
        names = [text_of(cell) for cell in cells]
        blank = np.array([not name for name in names])[codes]
        if blank.any():
            raise self.table.error(self.rows[blank.argmax()], "the ticker is missing")
        return codes, names[:-1]
