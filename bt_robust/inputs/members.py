"""Files of a universe's members over time."""

import datetime as dt
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from bt_robust import max_sizes
from bt_robust.errors import LimitError
from bt_robust.inputs.files import (
    LIST_HEADERS,
    check_encoding,
    distinct_cells,
    filled,
    list_column,
    listed_table,
    with_options,
)
from bt_robust.inputs.funds import stocks_of_fund
from bt_robust.market.options import ReadOptions
from bt_robust.market.reading.cells import Cells
from bt_robust.market.reading.columns.date_columns import date_column
from bt_robust.market.reading.columns.names import field_of, key_of, text_of
from bt_robust.market.reading.dates import read_stamp
from bt_robust.market.reading.numbers import MISSING, any_number
from bt_robust.market.reading.table import NoTableError, Table

Spell = tuple[str, str, str]

_OPEN = MISSING | {"present", "current", "now", "today"}
_FLAGS = dict.fromkeys(("1", "1.0", "true", "yes", "x"), True)
_FLAGS |= dict.fromkeys((*MISSING, "0", "0.0", "false", "no"), False)
_CHANGES = re.compile(r"(add(ed|ition)?|remov(e|ed|al)|delet(e|ed|ion)|drop(ped)?)s?")
_NO_CHANGES = "it lists changes; give ticker, start and end, or whole lists"


def read_members(source: Any, options: ReadOptions | None = None) -> list[Spell]:
    """Each ticker with the ISO dates of its first and last day as a member, once for each spell.

    ``source`` has the columns ticker, start and end; or lists of members by date, as a mapping, as
    rows of date and tickers, or as dates by tickers of true and false; or tickers alone, such
    as a fund's holdings.
    """
    if isinstance(source, Mapping | pd.Series):
        lists = [(day, n if isinstance(n, str) else list(n)) for day, n in source.items()]
        source = pd.DataFrame(lists, columns=["date", "tickers"])
    elif isinstance(source, list | tuple | set):
        source = pd.DataFrame({"ticker": list(source)})
    return with_options(lambda tried: _members(source, tried), options)


def _members(source: Any, options: ReadOptions) -> list[Spell]:
    table = listed_table(source, "the universe", LIST_HEADERS, options, categories=True)
    table = stocks_of_fund(filled(table))[0]
    tickers, start, end = (list_column(table, role) for role in ("ticker", "start", "end"))
    if tickers is None and _has_columns_of_changes(table):
        raise table.error(None, _NO_CHANGES)
    if tickers is None and (start, end) != (None, None):
        if key_of(table.header[0]) != "index":
            raise table.error(None, "it needs the columns ticker, start and end")
        tickers = 0  # a DataFrame's unnamed index
    if tickers is None or (start is None and "date" in map(field_of, table.header)):
        if end is not None:
            raise table.error(None, "it has an end and no start; name that column start")
        spells = _spells_of_lists(table, tickers, options)
    else:
        spells = _spells_of_rows(table, tickers, start, end, options)
    if not spells:
        raise table.error(None, "it has no members")
    check_encoding(table, (spell[0] for spell in spells))
    return sorted(spells)


def _has_columns_of_changes(table: Table) -> bool:
    """Whether a column such as "added" has tickers, and is no flag of a stock of that name."""
    return any(
        text_of(cell).lower() not in _FLAGS and not read_stamp(cell)
        for at, name in enumerate(table.header)
        if any(map(_CHANGES.fullmatch, re.findall("[a-z]+", name.lower())))
        for cell in distinct_cells(table.body[at])[1]
    )


def _spells_of_rows(
    table: Table, tickers: int, start: int | None, end: int | None, options: ReadOptions
) -> list[Spell]:
    """The spells of a table that has a row for each."""
    named = [tickers, start, end]
    for at, name in enumerate(table.header):
        if at not in named and None in named and _has_dates(table, at):
            raise table.error(None, f"its column {name!r} has dates; name it start or end")
    first, last = (
        [days[code] for code in codes] for codes, days in _dates(table, named[1:], options)
    )
    spells = []
    for row, cell, since, until in zip(
        table.body.index, table.body[tickers], first, last, strict=True
    ):
        ticker, begins, ends = text_of(cell), since or dt.date.min, until or dt.date.max
        if not ticker or ends < begins:
            fault = f"{ticker} ends before it starts" if ticker else "the ticker is missing"
            raise table.error(row, fault)
        spells.append((ticker, begins.isoformat(), ends.isoformat()))
    return spells


def _spells_of_lists(table: Table, tickers: int | None, options: ReadOptions) -> list[Spell]:
    """The spells of a table of dated lists. A list holds from its date until the next one's."""
    try:
        dates = date_column(table)
    except NoTableError:
        raise table.error(None, "it needs ticker, start and end, or date and ticker") from None
    ((codes, dated),) = _dates(table, [dates], options)
    _refuse(table, codes, [day is None and "the date is missing" for day in dated])
    days = sorted(set(filter(None, dated)))
    place = {day: at for at, day in enumerate(days)}
    on = np.array([place[day] if day else 0 for day in dated], dtype=np.int32)[codes]
    if tickers is None:
        names, member = _flagged(table, dates, on, len(days))
    else:
        names, member = _listed(table, dates, tickers, on, len(days))
    # Along each ticker's days, the changes alternate between joining and leaving.
    columns, changes = np.nonzero(np.diff(member, axis=1, prepend=False, append=False))
    starts = [day.isoformat() for day in days]
    eves = [*(str(day - dt.timedelta(days=1)) for day in days), dt.date.max.isoformat()]
    spells = zip(columns[::2], changes[::2], changes[1::2], strict=True)
    return [(names[column], starts[joins], eves[leaves]) for column, joins, leaves in spells]


def _flagged(table: Table, dates: int, on: np.ndarray, days: int) -> tuple[list[str], np.ndarray]:
    """The tickers that head the columns, and whether each is a member on each day."""
    names: dict[str, np.ndarray] = {}
    for at, column in table.body.items():
        if at != dates:
            codes, cells = distinct_cells(column)
            texts = [text_of(cell).lower() for cell in cells]
            faults = [t not in _FLAGS and f"{t!r} is neither true nor false" for t in texts]
            _refuse(table, codes, faults)
            flags = np.array([_FLAGS.get(text, False) for text in texts])[codes]
            names.setdefault(table.header[at], np.zeros(days, dtype=bool))[on[flags]] = True
    return list(names), np.array(list(names.values()), dtype=bool).reshape(len(names), days)


def _listed(
    table: Table, dates: int, tickers: int, on: np.ndarray, days: int
) -> tuple[list[str], np.ndarray]:
    """The tickers in a column, one or many to a cell, and whether each is a member on each day."""
    for at in sorted({*range(len(table.header))} - {dates, tickers}):
        codes, cells = distinct_cells(table.body[at])
        changes = (_CHANGES.fullmatch(text_of(cell).lower()) for cell in cells)
        _refuse(table, codes, [bool(change) and _NO_CHANGES for change in changes])
    codes, cells = distinct_cells(table.body[tickers])
    names: dict[str, int] = {"": 0}  # the first name collects the blanks

    @cache
    def place(name: Any) -> int:
        return names.setdefault(text_of(name).strip("[]'\" "), len(names))

    lists = [np.fromiter(map(place, _split(cell)), np.int32) for cell in cells]
    if len(names) * days > max_sizes.MAX_CELLS:
        size = f"{len(names) - 1:,} tickers on {days:,} dates"
        raise table.error(None, f"{size} are too many; give ticker, start and end", LimitError)
    by_day = np.zeros((days, len(names)), dtype=bool)
    if all(len(each) == 1 for each in lists):
        by_day[on, np.concatenate(lists)[codes]] = True
    else:
        for code, day in zip(codes, on, strict=True):
            by_day[day, lists[code]] = True
    member = np.ascontiguousarray(by_day.T[1:])
    apart = np.count_nonzero(member) == member.any(axis=1).sum() == len(table.body)
    if apart and days > 1 and member.sum(axis=0).min() == 1:
        raise table.error(
            None, "no ticker is on two lists; if the dates are starts, name them start"
        )
    return list(names)[1:], member


def _split(cell: Any) -> Collection[Any]:
    if isinstance(cell, list | tuple | set):
        return cell
    return text_of(cell).replace(";", ",").replace("|", ",").split(",")


def _refuse(table: Table, codes: np.ndarray, faults: list[Any]) -> None:
    """Raise the fault of the first row whose cell has one."""
    if any(faults) and (faulty := np.array(list(map(bool, faults)))[codes]).any():
        raise table.error(table.body.index[faulty.argmax()], faults[codes[faulty.argmax()]])


def _has_dates(table: Table, at: int) -> bool:
    cells = distinct_cells(table.body[at])[1]
    return any(read_stamp(cell) for cell in cells if any_number(text_of(cell)) is None)


def _dates(
    table: Table, columns: list[int | None], options: ReadOptions
) -> list[tuple[np.ndarray, list[dt.date | None]]]:
    """For each column, each row's position in a list of dates, where a blank one is None.

    All the columns are read in one order of day and month.
    """
    read = []
    for at in columns:
        blank = np.zeros(len(table.body), dtype=int), [None]
        codes, cells = blank if at is None else distinct_cells(table.body[at])
        first = np.full(len(cells), -1)
        runs = np.flatnonzero(np.r_[True, codes[1:] != codes[:-1]][: len(codes)])[::-1]
        first[codes[runs]] = runs
        used = [n for n in np.argsort(first).tolist() if first[n] >= 0]
        used = [n for n in used if text_of(cells[n]).lower() not in _OPEN]
        body = pd.DataFrame(
            {0: [cells[n] for n in used]}, table.body.index[first[used]], dtype=object
        )
        for row, cell in body[0].items():
            if read_stamp(cell) is None:
                raise table.error(row, f"{text_of(cell)!r} is not a date")
        dated = Cells(replace(table, header=["date"], body=body), 0, []) if used else None
        read.append((codes, len(cells), used, dated))
    everyone = [dated for *_, dated in read if dated]
    found = []
    for codes, size, used, dated in read:
        days = dict(
            zip(used, dated.dates(options, everyone, []).tolist() if dated else (), strict=True)
        )
        found.append((codes, [days.get(n) for n in range(size)]))
    return found
