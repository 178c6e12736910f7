"""Files of a universe's members over time."""

import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from bt_robust.inputs.files import (
    LIST_HEADERS,
    filled,
    list_column,
    listed_table,
    with_options,
)
from bt_robust.market.options import ReadOptions
from bt_robust.market.reading.cells import Cells
from bt_robust.market.reading.columns.date_columns import date_column
from bt_robust.market.reading.columns.names import field_of, key_of, text_of
from bt_robust.market.reading.dates import read_stamp
from bt_robust.market.reading.numbers import MISSING
from bt_robust.market.reading.table import NoTableError, Table

Spell = tuple[str, str, str]

_OPEN = MISSING | {"present", "current", "now", "today"}
_FLAGS = dict.fromkeys(("1", "1.0", "true", "yes", "x"), True)
_FLAGS |= dict.fromkeys((*MISSING, "0", "0.0", "false", "no"), False)
_CHANGES = re.compile(r"add(ed|ition)?|remov(e|ed|al)|delet(e|ed|ion)|drop(ped)?")


def read_members(source: Any, options: ReadOptions | None = None) -> list[Spell]:
    """Each ticker with the ISO dates of its first and last day as a member, once for each spell.

    ``source`` has the columns ticker, start and end; or lists of members by date, as a mapping, as
    rows of date and tickers, or as dates by tickers of true and false; or tickers alone.
    """
    if isinstance(source, Mapping | pd.Series):
        lists = [(day, n if isinstance(n, str) else list(n)) for day, n in source.items()]
        source = pd.DataFrame(lists, columns=["date", "tickers"])
    elif isinstance(source, list | tuple | set):
        source = pd.DataFrame({"ticker": list(source)})
    return with_options(lambda tried: _members(source, tried), options)


def _members(source: Any, options: ReadOptions) -> list[Spell]:
    table = filled(listed_table(source, "the universe", LIST_HEADERS, options))
    tickers, start, end = (list_column(table, role) for role in ("ticker", "start", "end"))
    if tickers is None and (start, end) != (None, None):
        if key_of(table.header[0]) != "index":
            raise table.error(None, "it needs the columns ticker, start and end")
        tickers = 0  # a DataFrame's unnamed index
    if tickers is None or (start is None and "date" in map(field_of, table.header)):
        if end is not None:
            raise table.error(None, "it has an end and no start; name that column start")
        spells = _spells_of_lists(_lists(table, tickers, options))
    else:
        named = [tickers, start, end]
        for at, name in enumerate(table.header):
            if at not in named and None in named and _has_dates(table, at):
                raise table.error(None, f"its column {name!r} has dates; name it start or end")
        first, last = _dates(table, [start, end], options)
        spells = []
        for row, ticker in table.body[tickers].map(text_of).items():
            begins, ends = first.get(row, dt.date.min), last.get(row, dt.date.max)
            if not ticker or ends < begins:
                fault = f"{ticker} ends before it starts" if ticker else "the ticker is missing"
                raise table.error(row, fault)
            spells.append((ticker, begins.isoformat(), ends.isoformat()))
    if not spells:
        raise table.error(None, "it has no members")
    return sorted(spells)


def _lists(table: Table, tickers: int | None, options: ReadOptions) -> dict[dt.date, set[str]]:
    """The members on each date of a table that lists them, or flags them under their tickers."""
    try:
        dates = date_column(table)
    except NoTableError:
        raise table.error(None, "it needs ticker, start and end, or date and ticker") from None
    days = _dates(table, [dates], options)[0]
    lists: dict[dt.date, set[str]] = {}
    for row, *cells in table.body.itertuples():
        if row not in days:
            raise table.error(row, "the date is missing")
        members = lists.setdefault(days[row], set())
        others = {
            at: text_of(c).lower() for at, c in enumerate(cells) if at not in (dates, tickers)
        }
        if tickers is None:
            if unclear := [text for text in others.values() if text not in _FLAGS]:
                raise table.error(row, f"{unclear[0]!r} is neither true nor false")
            members |= {table.header[at] for at, text in others.items() if _FLAGS[text]}
            continue
        if any(_CHANGES.fullmatch(text) for text in others.values()):
            raise table.error(row, "it lists changes; give ticker, start and end, or whole lists")
        cell = cells[tickers]
        names = cell if isinstance(cell, list | tuple | set) else re.split("[,;|]", text_of(cell))
        members |= {name for each in names if (name := text_of(each).strip("[]'\" "))}
    sizes = [len(members) for members in lists.values()]
    apart = sum(sizes) == len(set().union(*lists.values())) == len(table.body)
    if tickers is not None and apart and len(sizes) > 1 and min(sizes) == 1:
        raise table.error(
            None, "no ticker is on two lists; if the dates are starts, name them start"
        )
    return lists


def _spells_of_lists(lists: dict[dt.date, set[str]]) -> list[Spell]:
    """A list holds from its date until the next one's."""
    spells: list[Spell] = []
    since: dict[str, str] = {}
    for day, members in sorted(lists.items()):
        eve = (day - dt.timedelta(days=1)).isoformat()
        spells += [(name, start, eve) for name, start in since.items() if name not in members]
        since = {name: since.get(name, day.isoformat()) for name in members}
    return spells + [(name, start, dt.date.max.isoformat()) for name, start in since.items()]


def _has_dates(table: Table, at: int) -> bool:
    return any(read_stamp(cell) for cell in table.body[at] if not text_of(cell).isdigit())


def _dates(
    table: Table, columns: list[int | None], options: ReadOptions
) -> list[dict[Any, dt.date]]:
    """For each column, the dates by row, all in one order of day and month. Blanks are left out."""
    found: dict[int | None, Cells] = {}
    for at in columns:
        cells = table.body[at] if at is not None else pd.Series()
        cells = cells[[text_of(cell).lower() not in _OPEN for cell in cells]]
        for row, cell in cells.items():
            if read_stamp(cell) is None:
                raise table.error(row, f"{text_of(cell)!r} is not a date")
        if len(cells):
            found[at] = Cells(replace(table, header=["date"], body=cells.to_frame(0)), 0, [])
    days = {at: each.dates(options, list(found.values()), []) for at, each in found.items()}
    return [
        dict(zip(found[at].rows.tolist(), days[at].tolist(), strict=True)) if at in found else {}
        for at in columns
    ]
