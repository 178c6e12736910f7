"""A table of raw cells, and how its header is found among the rows above the data."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bt_robust.errors import DataError
from bt_robust.market.reading.columns import NUMERIC, field_of, text_of
from bt_robust.market.reading.dates import read_stamp

HEAD_ROWS = 60
"""How far down a header is looked for."""


@dataclass
class Table:
    """Cells under a header. ``body`` has columns 0, 1, … and the file's row numbers as its index.

    ``above`` is the other level of a two-level header, if there is one. ``marks`` holds the
    decimal mark of numbers that were read on the way in.
    """

    source: str
    ticker: str
    header: list[str]
    body: pd.DataFrame
    above: list[str] | None = None
    marks: set[str] = field(default_factory=set)
    guessed_encoding: bool = False

    def error(self, row: int | None, message: str) -> DataError:
        return DataError(f"{self.source}{'' if row is None else f', row {row}'}: {message}")


@dataclass(frozen=True)
class Heading:
    """The header, its other level if any, and the position of the first row after them."""

    header: list[str]
    above: list[str] | None
    start: int


def padded(rows: list[list[Any]], width: int) -> list[list[Any]]:
    """Rows that are all ``width`` cells long."""
    return [row + [None] * (width - len(row)) for row in rows]


def find_heading(rows: list[list[Any]]) -> Heading | None:
    """Find the header below any title or export details."""
    filled = [(at, cells) for at, row in enumerate(rows) if any(cells := list(map(text_of, row)))]
    named = (n for n, (_, cells) in enumerate(filled) if _names_a_date_column(cells))
    # Failing that, the header is the row above the first that begins with a date.
    above_data = (
        n - 1 for n, (_, cells) in enumerate(filled) if n and cells[1:] and read_stamp(cells[0])
    )
    found = next(named, None)
    if found is None and (found := next(above_data, None)) is None:
        return None
    at, header = filled[found]
    before = [cells for _, cells in filled[:found]]
    if not any(header[1:]):  # yfinance writes its two levels, then "Date" on a row of its own
        if len(before) < 2 or not any(before[-1][1:]):
            return None
        header = before.pop()
        return Heading(["date", *header[1:]], before[-1], at + 1)
    if "date" not in map(field_of, header):
        if _is_data(header):
            return None
        header = ["date", *header[1:]]
    two_levels = bool(before) and is_two_level(header[1:], before[-1][1:])
    return Heading(header, before[-1] if two_levels else None, at + 1)


def is_two_level(header: list[str], above: list[str]) -> bool:
    """Whether one row names price fields and the other says whose they are."""
    if len(header) != len(above):
        return False
    fields = [field_of(cell) for cell in header]
    if fields.count("close") > 1 or fields.count("adj_close") > 1:
        return all(above)
    return "close" not in fields and all(field_of(cell) in NUMERIC for cell in above)


def _names_a_date_column(cells: list[str]) -> bool:
    if "date" not in map(field_of, cells):
        return False
    alone = not any(cells[1:]) and len(cells) > 1
    return (alone or sum(map(bool, cells)) > 1) and not _is_data(cells)


def _is_data(cells: list[str]) -> bool:
    """Whether a row holds a written date or a time. Tickers may be all digits."""
    return any(
        ":" in cell or (not cell.isdigit() and read_stamp(cell))
        for cell in cells[:12]
        if cell[:1].isdigit() or " " in cell
    )
