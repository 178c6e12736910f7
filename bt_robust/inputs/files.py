"""Tables that come beside the prices, such as rates, members and sectors."""

import csv
import datetime as dt
import os
from collections.abc import Callable, Collection
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from bt_robust.errors import DataError, SettingError
from bt_robust.market.options import ReadOptions
from bt_robust.market.reading.cells import Cells
from bt_robust.market.reading.columns.names import field_of, key_of, named_fields, text_of
from bt_robust.market.reading.files import (
    ZIP,
    frame_table,
    parquet_frame,
    refuse_large,
    sheets_of,
    unpacked,
)
from bt_robust.market.reading.folders import open_path
from bt_robust.market.reading.heading import HEAD_ROWS, padded
from bt_robust.market.reading.table import Table
from bt_robust.market.reading.text import as_utf8

T = TypeVar("T")

LIST_COLUMNS = {
    "ticker": "members member symbols constituents components",
    "start": "start startdate from fromdate added dateadded begin since",
    "end": "end enddate ending to todate thru until removed dateremoved",
    "group": "group sector gicssector industry category assetclass country region",
    "upper": "limit max upper cap maxweight",
    "lower": "min lower floor minweight",
}
LIST_HEADERS = frozenset(" ".join(LIST_COLUMNS.values()).split())


def with_options(read: Callable[[ReadOptions], T], options: ReadOptions | None) -> T:
    """Read a table. If it is ambiguous, try again with the prices' date and number formats."""
    try:
        return read(ReadOptions())
    except DataError:
        if options is None:
            raise
    return read(
        ReadOptions(options.date_order, options.decimal, options.encoding, options.timezone)
    )


def dated_table(source: Any, what: str, options: ReadOptions) -> Table:
    """The one table in a file, a Series or a DataFrame that has a column of dates."""
    if isinstance(source, pd.Series | pd.DataFrame):
        return frame_table(pd.DataFrame(source), what, "")
    tables = open_path(_path(source, what), options, [])
    if len(tables) > 1:
        raise DataError(f"{source} holds {len(tables)} tables, and {what} must be one")
    return tables[0]


def listed_table(
    source: Any, what: str, names: Collection[str], options: ReadOptions, any_header: bool = False
) -> Table:
    """The table under the first row that names dates, tickers, or one of these ``names``.

    The cells of a text file stay text, so that a ticker such as 0700 is kept. With ``any_header``,
    the first row of several cells will do where none has such a name.
    """
    if isinstance(source, pd.DataFrame):
        bare = isinstance(source.index, pd.RangeIndex) or (
            source.index.dtype.kind in "iu" and not source.index.name
        )
        frame = source if bare else source.reset_index(allow_duplicates=True)
        body = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(1, len(frame) + 1))
        return Table(what, "", list(map(text_of, frame.columns)), body.astype(object))
    path = _path(source, what)
    try:
        refuse_large(path, path.stat().st_size)
        data = unpacked(path.read_bytes(), str(path))
        if data.startswith(b"PAR1"):
            return listed_table(parquet_frame(data, str(path)), str(path), names, options)
        readings = _readings(data, str(path), options)
    except DataError:
        raise
    except Exception as error:  # each library has many errors of its own for a damaged file
        raise DataError(f"{path} cannot be read: {error}") from error

    def known(row: list[Any]) -> int:
        cells = [text_of(cell) for cell in row]
        return sum(key_of(c) in names or field_of(c) in ("date", "ticker") for c in cells)

    found = [
        (known(row), sum(map(bool, map(text_of, row))) > 1, -at, -number)
        for number, rows in enumerate(readings)
        for at, row in enumerate(islice(rows, HEAD_ROWS))
    ]
    if not found or not (max(found)[0] or any_header):
        raise DataError(f"{path} has no header row; {what} needs a column named ticker")
    rows, start = readings[-max(found)[3]], -max(found)[2]
    header = list(map(text_of, rows[start]))
    rows = padded(rows, max(map(len, rows)))
    table = Table(str(path), "", header, pd.DataFrame(rows, dtype=object).iloc[start + 1 :])
    table.body.index += 1
    for row, *cells in table.body.iloc[:, len(header) :].itertuples():
        if any(map(text_of, cells)):
            raise table.error(row, "it has more cells than the header; quote a cell with commas")
    return table


def filled(table: Table) -> Table:
    """Without empty rows, and empty columns that have no name."""
    body = table.body.reindex(columns=range(len(table.header)))
    known = body.map(lambda cell: isinstance(cell, list) or bool(text_of(cell))).astype(bool)
    kept = [at for at, name in enumerate(table.header) if name or known[at].any()]
    body = body.loc[known.any(axis=1), kept].set_axis(range(len(kept)), axis=1)
    return replace(table, header=[table.header[at] for at in kept], body=body)


def undated_cells(table: Table) -> Cells:
    """The cells of a table without dates, whose numbers are read as those of dated rows."""
    body, width = table.body.copy(), len(table.header)
    body[width] = dt.date(2000, 1, 1)
    return Cells(replace(table, header=[*table.header, "date"], body=body), width, [])


def column_for(table: Table, field: str | None, names: str) -> int | None:
    """The column of a ``field`` of the prices, or else that with the first of these ``names``."""
    usual = [at for at, its in named_fields(dict(enumerate(table.header))).items() if its == field]
    keys = [key_of(name) for name in table.header]
    named = [keys.index(key) for key in map(key_of, names.split()) if key in keys]
    return next(iter(usual + named if field else named), None)


def list_column(table: Table, role: str) -> int | None:
    """The column of a list of members or groups that has this role in ``LIST_COLUMNS``."""
    return column_for(table, role, LIST_COLUMNS[role])


def _readings(data: bytes, source: str, options: ReadOptions) -> list[list[list[Any]]]:
    """The rows of each sheet, or of a text under each separator."""
    if data.startswith(ZIP):
        return [rows for _, rows in sheets_of(data, source)]
    lines = as_utf8(data, source, options.encoding)[0].decode().splitlines()
    marks = [mark for mark in ",;\t|" if any(mark in line for line in lines[:HEAD_ROWS])]
    return [list(csv.reader(lines, delimiter=m, skipinitialspace=True)) for m in marks or ","]


def _path(source: Any, what: str) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise SettingError(f"{what} must be a file or a table, not {source!r}")
    if not (path := Path(source).expanduser()).is_file():
        raise DataError(f"{what} is to be read from {path}, and there is no such file")
    return path
