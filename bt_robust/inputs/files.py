"""Tables that come beside the prices, such as rates, members and sectors."""

import csv
import datetime as dt
import io
import os
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from bt_robust.errors import DataError, SettingError
from bt_robust.market.options import ReadOptions
from bt_robust.market.reading.cells import Cells, distinct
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
LONG_TEXT = 1 << 18
"""The bytes from which a text file is long."""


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
    source: Any,
    what: str,
    names: Collection[str],
    options: ReadOptions,
    any_header: bool = False,
    categories: bool = False,
) -> Table:
    """The table under the first row that names dates, tickers, or one of these ``names``.

    The cells of a text file stay text, so that a ticker such as 0700 is kept. With ``any_header``,
    the first row of several cells will do where none has such a name. With ``categories``, the
    columns of a long text file may be categorical, which is far faster where cells repeat.
    """
    if isinstance(source, pd.DataFrame):
        bare = isinstance(source.index, pd.RangeIndex) or (
            source.index.dtype.kind in "iu" and not source.index.name
        )
        frame = source if bare else source.reset_index(allow_duplicates=True)
        body = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(1, len(frame) + 1))
        return Table(what, "", list(map(text_of, frame.columns)), body.astype(object))
    with _contents(source, what) as (path, data):
        if data.startswith(b"PAR1"):
            return listed_table(parquet_frame(data, path), path, names, options)
        if data.startswith(ZIP):
            sheets = [rows for _, rows in sheets_of(data, path)]
            found = _header_among(sheets, names, any_header)
            table = found and _table_of(path, sheets[found[0]], found[1])
        else:
            table = _text_table(data, path, names, options, any_header, categories)
    if not table:
        raise DataError(f"{path} has no header row; {what} needs a column named ticker")
    return table


def raw_rows(source: Any, what: str, options: ReadOptions) -> tuple[str, list[list[list[Any]]]]:
    """A file's path, and the rows of each sheet, or of its text under each separator."""
    with _contents(source, what) as (path, data):
        if data.startswith(b"PAR1"):
            table = listed_table(parquet_frame(data, path), what, (), options)
            return path, [[table.header, *table.body.to_numpy().tolist()]]
        if data.startswith(ZIP):
            return path, [rows for _, rows in sheets_of(data, path)]
        lines = as_utf8(data, path, options.encoding)[0].decode().splitlines()
        return path, [_rows(lines, mark) for mark in _separators(lines)]


@contextmanager
def _contents(source: Any, what: str) -> Iterator[tuple[str, bytes]]:
    """A file's path and unpacked bytes. Any error in reading them becomes a DataError."""
    path = _path(source, what)
    try:
        refuse_large(path, path.stat().st_size)
        yield str(path), unpacked(path.read_bytes(), str(path))
    except DataError:
        raise
    except Exception as error:  # each library has many errors of its own for a damaged file
        raise DataError(f"{path} cannot be read: {error}") from error


def _separators(lines: list[str]) -> list[str]:
    return [mark for mark in ",;\t|" if any(mark in line for line in lines[:HEAD_ROWS])] or [","]


def _rows(lines: list[str], mark: str) -> list[list[Any]]:
    return list(csv.reader(lines, delimiter=mark, skipinitialspace=True))


def _header_among(
    readings: list[list[list[Any]]], names: Collection[str], any_header: bool
) -> tuple[int, int] | None:
    """Which of these readings has the best header, and on which row."""

    def known(row: list[Any]) -> int:
        cells = Counter(map(text_of, row)).items()
        return sum(n for c, n in cells if key_of(c) in names or field_of(c) in ("date", "ticker"))

    found = [
        (known(row), sum(map(bool, map(text_of, row))) > 1, -at, -number)
        for number, rows in enumerate(readings)
        for at, row in enumerate(islice(rows, HEAD_ROWS))
    ]
    if not found or not ((best := max(found))[0] or any_header):
        return None
    return -best[3], -best[2]


def _table_of(source: str, rows: list[list[Any]], start: int) -> Table:
    header = list(map(text_of, rows[start]))
    rows = padded(rows, max(map(len, rows)))
    table = Table(source, "", header, pd.DataFrame(rows, dtype=object).iloc[start + 1 :])
    table.body.index += 1
    for row, *cells in table.body.iloc[:, len(header) :].itertuples():
        if any(map(text_of, cells)):
            raise table.error(row, "it has more cells than the header; quote a cell with commas")
    return table


def _text_table(
    data: bytes,
    source: str,
    names: Collection[str],
    options: ReadOptions,
    any_header: bool,
    categories: bool,
) -> Table | None:
    """The table of a text, under the separator that gives the best header."""
    data, guessed = as_utf8(data, source, options.encoding)
    head = b"".join(islice(io.BytesIO(data), HEAD_ROWS)).decode().splitlines()[:HEAD_ROWS]
    marks = _separators(head)
    readings = [_rows(head, mark) for mark in marks]
    if not (found := _header_among(readings, names, any_header)):
        return None
    mark, start = marks[found[0]], found[1]
    header, body = readings[found[0]][start], None
    if categories and len(data) > LONG_TEXT and len(readings[found[0]]) == len(head):
        body = _categorical(data, mark, start + 1, len(header))
    if body is None:
        table = _table_of(source, _rows(data.decode().splitlines(), mark), start)
    else:
        table = Table(source, "", list(map(text_of, header)), body)
    return replace(table, guessed_encoding=guessed)


def _categorical(data: bytes, mark: str, skipped: int, width: int) -> pd.DataFrame | None:
    """The rows after the ``skipped`` ones as categories of text. None if they are irregular."""
    import pyarrow as pa
    from pyarrow import csv as arrow

    if b'"' in data and b' "' in data:  # pyarrow takes a quote after a space for text
        return None
    names, text = list(map(str, range(width))), pa.dictionary(pa.int32(), pa.string())
    try:
        table = arrow.read_csv(
            pa.BufferReader(data),
            arrow.ReadOptions(
                use_threads=False,
                block_size=max(1 << 21, width << 14),
                skip_rows=skipped,
                column_names=names,
            ),
            arrow.ParseOptions(delimiter=mark, ignore_empty_lines=False),
            arrow.ConvertOptions(column_types=dict.fromkeys(names, text)),
        )
    except pa.ArrowException:
        return None
    body = table.to_pandas(use_threads=False)
    body.index, body.columns = body.index + skipped + 1, range(width)
    return body


def filled(table: Table) -> Table:
    """Without empty rows, and empty columns that have no name."""
    body, width = table.body, len(table.header)
    body = body if body.shape[1] == width else body.reindex(columns=range(width))

    def known(column: pd.Series) -> np.ndarray:
        codes, cells = distinct_cells(column)
        return np.array([isinstance(cell, list) or bool(text_of(cell)) for cell in cells])[codes]

    kept = [at for at, name in enumerate(table.header) if name or known(body[at]).any()]
    empty = np.ones(len(body), dtype=bool)
    for at in kept:
        empty &= ~known(body[at])
        if not empty.any():
            break
    if empty.any() or len(kept) < width:
        body = body.loc[~empty, kept].set_axis(range(len(kept)), axis=1)
    return replace(table, header=[table.header[at] for at in kept], body=body)


def distinct_cells(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Each row's position among the column's cells, which end in a None for blank rows."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array.codes, [*column.dtype.categories.tolist(), None]
    try:
        return distinct(column)
    except TypeError:  # its cells are lists
        return np.arange(len(column)), [*column.tolist(), None]


def check_encoding(table: Table, tickers: Iterable[str]) -> None:
    """Refuse tickers that a guess at the file's code page may have garbled."""
    if table.guessed_encoding and not all(map(str.isascii, tickers)):
        raise table.error(None, "its tickers are not UTF-8; set --encoding, such as cp1252")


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


def _path(source: Any, what: str) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise SettingError(f"{what} must be a file or a table, not {source!r}")
    if not (path := Path(source).expanduser()).is_file():
        raise DataError(f"{what} is to be read from {path}, and there is no such file")
    return path
