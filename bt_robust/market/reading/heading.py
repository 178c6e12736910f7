"""How the header is found among the rows above the data, or made up where there is none."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from bt_robust.market.reading.columns.names import (
    CLOSES,
    NUMERIC,
    field_of,
    find_fields,
    is_common,
    is_symbol,
    text_of,
)
from bt_robust.market.reading.dates import read_clock, read_stamp
from bt_robust.market.reading.numbers import any_number

HEAD_ROWS = 60
"""How far down a header is looked for."""


@dataclass(frozen=True)
class Heading:
    """The header, its other level if any, and the position of the first row after them."""

    header: list[str]
    above: list[str] | None
    start: int
    made_up: bool = False


def padded(rows: list[list[Any]], width: int) -> list[list[Any]]:
    """Rows that are all ``width`` cells long."""
    return [row + [None] * (width - len(row)) for row in rows]


def find_heading(rows: list[list[Any]]) -> Heading | None:
    """Find the header below any title or export details."""
    places = [at for at, row in enumerate(rows) if any(map(text_of, row))]
    filled = [list(map(text_of, rows[at])) for at in places]
    data = next((n for n in range(len(filled)) if _begins_data(filled[n : n + 2])), None)
    named = (n for n, cells in enumerate(filled) if _names_a_date_column(cells))
    # A title may have a word for "date" in it, but then no dates stand below that.
    found = next((n for n in named if _heads_dates(filled[n], filled[n + 1 :])), None)
    if found is None and data is None:
        found = next((n for n, cells in enumerate(filled) if _names_a_date_column(cells)), None)
    elif found is None and data is not None:
        found = data - 1 - (data > 1 and _is_units(filled[data - 1], filled[data - 2]))
        if found < 0 or len(filled[found]) < max(len(filled[data]) - 1, 2):
            return Heading(_made_up(filled[data:]), None, places[data], made_up=True)
        if len(filled[found]) < len(filled[data]) and filled[data][-1]:
            filled[found] = ["", *filled[found]]  # R leaves out the name of its row names
    if found is None or _is_data(header := filled[found]):
        return None
    if data is None and _is_prose(filled[found + 1 :]):
        return None
    start, before = places[found] + 1, filled[:found]
    header = [*header, *["(no name)"] * _unnamed_at_end(header, filled[found + 1 :])]
    if not any(header[1:]):  # yfinance writes its two levels, then "Date" on a row of its own
        if before and len(before[-1]) == len(header) and any(before[-1][1:]):
            header = ["date", *before.pop()[1:]]
            return Heading(header, before[-1] if before else None, start)
        return None
    below = (
        filled[found + 1]
        if data == found + 2 and not any(map(_number, filter(None, filled[found + 1])))
        else []
    )
    if len(below) == len(header) and len(set(header)) < len(header) and any(below[1:]):
        # The second level stands below the name of the dates, as after pandas' reset_index.
        closes = [sum(field_of(cell) in CLOSES for cell in row) for row in (header, below)]
        if closes[0] > 1 or closes[1] > closes[0] == 0:
            return Heading(header, below, places[found + 1] + 1)
    return Heading(header, _other_level(header, before), start)


def _unnamed_at_end(header: list[str], below: list[list[str]]) -> int:
    """How many cells every row has beyond the header, if the named ones are surely in place.

    They are if they make a bar. A number that a comma has split in every row would move them.
    """
    fields = {field: ats[0] for field, ats in find_fields(dict(enumerate(header))).items()}
    if not {"date", "high", "low", "close"} <= fields.keys():
        return 0
    rows = [row for row in below if read_stamp("".join(row[fields["date"] :][:1]))]
    if len({*map(len, rows)}) != 1 or not any(any(row[len(header) :]) for row in rows):
        return 0
    if all(any(map(_may_be_one_number, row[1:], row[2:])) for row in rows):
        return 0
    named = {
        name: np.array([_number(row[at]) for row in rows], float) for name, at in fields.items()
    }
    prices = [named[name] for name in ("open", "close") if name in named]
    low, high = named["low"], named["high"]
    bars = np.all([(low <= price) & (price <= high) & (high < 2 * low) for price in prices], axis=0)
    counts = ("volume" not in named) or not any("." in row[fields["volume"]][-3:] for row in rows)
    return len(rows[0]) - len(header) if bars.mean() > 0.8 and counts else 0


def _may_be_one_number(cell: str, following: str) -> bool:
    return bool(re.fullmatch(r"\d{1,3},\d{3}(\.\d+)?", f"{cell},{following}"))


def _is_prose(rows: list[list[str]]) -> bool:
    """Whether the rows below a word such as "date" have no dates and few numbers."""
    cells = [cell for row in rows for cell in row if cell]
    numbers = sum(_number(cell) is not None for cell in cells)
    return numbers < len(cells) / 4 and all(_date_at(row) is None for row in rows)


def _is_units(row: list[str], above: list[str]) -> bool:
    """Whether a row has units or currencies, and the one above it is the header."""
    if len(row) != len(above) or not all(above[1:]) or _other_level(row, [above]):
        return False
    placeholders = any(value != value for value in map(_number, filter(None, row[1:])))
    alike = placeholders or len(set(row[1:])) < len(row[1:]) or field_of(row[0]) == "currency"
    return alike and not set(CLOSES) & set(map(field_of, row))


def _other_level(header: list[str], before: list[list[str]]) -> list[str] | None:
    """The row above that names the fields of these tickers, or the tickers of these fields."""
    fields = [field_of(cell) for cell in header]
    closes = [at for at, field in enumerate(fields) if field in CLOSES]
    several = any(fields.count(field) > 1 for field in CLOSES)
    for row in before[:-3:-1]:  # Bloomberg describes each field on a row between the two
        row = (row + [""] * len(header))[: len(header)]
        if not closes:
            names = [field_of(cell) in NUMERIC for cell in row[1:] if cell]
            return row if names and row[1] and all(names) else None
        if any(field_of(row[at]) in CLOSES for at in closes):
            continue
        owners = {cell for cell in row[: closes[-1] + 1] if cell}
        if several and len(owners) >= max(map(fields.count, CLOSES)) and any(row[: closes[0] + 1]):
            return row
        # One stock's name, as Bloomberg and Refinitiv put it above their own names of fields.
        named = [cell for cell in row if cell]
        if not several and not is_common(header[closes[0]]) and len(set(named)) == 1:
            return row if is_symbol(named[0]) and any(row[: closes[0] + 1]) else None
        return None
    return None


def _names_a_date_column(cells: list[str]) -> bool:
    if _is_data(cells) or "date" not in map(field_of, cells):
        return False
    alone = not any(cells[1:]) and len(cells) > 1
    return alone or sum(map(bool, cells)) > 1


def _heads_dates(header: list[str], below: list[list[str]]) -> bool:
    """Whether a column that is named as dates has the plainest such name, or dates right below."""
    return any(
        is_common(name) or any(read_stamp(row[at]) for row in below[:2] if at < len(row))
        for at, name in enumerate(header)
        if field_of(name) == "date"
    )


def _is_data(cells: list[str]) -> bool:
    """Whether a row holds a written date or a time. Tickers may be all digits."""
    return any(
        ":" in cell or (not cell.isdigit() and read_stamp(cell))
        for cell in cells[:12]
        if cell[:1].isdigit() or (" " in cell and not cell.startswith("Unnamed"))
    )


def _date_at(cells: list[str]) -> int | None:
    """Where a row has its date. A short number can be one only at the front."""
    for at, cell in enumerate(cells[:40]):
        plain = re.fullmatch(r"\d{1,5}(\.\d+)?", cell)
        if (at == 0 or not plain) and read_stamp(cell):
            return at
    return None


def _begins_data(rows: list[list[str]]) -> bool:
    """Whether a row has a date and a number, as does the next."""
    at = _date_at(rows[0])
    if at is None or any(at >= len(row) or not read_stamp(row[at]) for row in rows):
        return False
    rest = [cell for n, cell in enumerate(rows[0]) if n != at]
    if (
        at
        and all(cell.isdigit() or not cell for cell in rows[0][1:])
        and not rows[0][0][:1].isdigit()
    ):
        return False  # a header of tickers such as 600519
    return any(_number(cell) is not None for cell in rest)


def _number(cell: str) -> float | None:
    return any_number(cell.strip("%"))


def _made_up(rows: list[list[str]]) -> list[str]:
    """Names for a table without any: its columns' numbers, unless they are plainly a bar's."""
    first, date = rows[0], _date_at(rows[0]) or 0
    names = [str(at + 1) for at in range(len(first))]
    names[date], start = "date", date + 1
    timed = first[start:] and (":" in first[start] or first[start] == "000000")
    if timed and read_clock(first[start]) is not None:
        names[start], start = "time", start + 1
    cells = [row[start : start + 5] for row in rows if len(row) == len(first)]
    values = np.array([[_number(cell) for cell in row] for row in cells], dtype=float)
    if values.shape[1] >= 4 and len(values := values[values[:, :4].min(axis=1) > 0]) > 2:
        one, high, low, other = values.T[:4]
        enclosed = (high == values[:, :4].max(axis=1)) & (low == values[:, :4].min(axis=1))
        gaps = [np.abs(one[1:] - other[:-1]).mean(), np.abs(other[1:] - one[:-1]).mean()]
        days = [stamp.dmy or stamp.mdy for row in rows if (stamp := read_stamp(row[date]))]
        opening, backwards = gaps[:: 1 if str(days[0]) <= str(days[-1]) else -1]
        if enclosed.mean() > 0.9 and np.median(high / low) < 1.3 and opening < 1.5 * backwards:
            names[start : start + 4] = "open", "high", "low", "close"
            if date and first[0] and _number(first[0]) is None:
                names[0] = "ticker"
            if len(first) == start + 5:  # MetaTrader, which writes the time, counts ticks
                names[-1] = "tickvol" if ":" in first[start - 1] and timed else "volume"
    return names
