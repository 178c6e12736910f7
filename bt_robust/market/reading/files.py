"""Files and DataFrames, opened as tables."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from bt_robust import max_sizes
from bt_robust.errors import BtRobustError, DataError, LimitError
from bt_robust.market.findings import Finding
from bt_robust.market.options import ReadOptions
from bt_robust.market.reading.columns.date_columns import holds_dates
from bt_robust.market.reading.columns.names import field_of, named_fields, text_of, ticker_of_file
from bt_robust.market.reading.heading import HEAD_ROWS, find_heading, padded
from bt_robust.market.reading.table import NoTableError, Table
from bt_robust.market.reading.text import read_text

ZIP = b"PK\x03\x04"


def open_file(data: bytes, source: str, options: ReadOptions, notes: list[Finding]) -> list[Table]:
    """The tables in one file, whose format is told from its content."""
    ticker = ticker_of_file(Path(source).name)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{source} is an old Excel workbook; save it as xlsx or CSV")
    if not data.startswith((b"PAR1", ZIP)):
        return [read_text(data, source, ticker, options, notes)]
    try:
        if data.startswith(b"PAR1"):
            return [frame_table(parquet_frame(data, source), source, ticker)]
        return _workbook(data, source, ticker, notes)
    except BtRobustError:
        raise
    except Exception as error:  # each library has many errors of its own for a damaged file
        raise DataError(f"{source} is not a readable Parquet or xlsx file: {error}") from error


def frame_table(frame: pd.DataFrame, source: str, ticker: str) -> Table:
    """A DataFrame as a table, with its index as ordinary columns."""
    levels = [
        list(map(text_of, frame.columns.get_level_values(n))) for n in range(frame.columns.nlevels)
    ]
    if len(levels) > 2:
        raise DataError(f"{source} has {len(levels)} levels of columns; at most two are read")
    columns = [frame.iloc[:, at].array for at in range(frame.shape[1])]
    dated = any(
        holds_dates(pd.Series(column), counted=column.dtype.kind != "f")
        for column, *names in zip(columns, *levels, strict=True)
        if "date" in map(field_of, names)
    )
    for at in reversed(range(frame.index.nlevels)):
        values = frame.index.get_level_values(at)
        name = text_of(values.name)
        if isinstance(values, pd.PeriodIndex):
            values = values.end_time.normalize()
        role = named_fields({0: name}).get(0)
        if role not in ("date", "ticker", "identity"):
            if values.dtype.kind in "iu":
                continue
            is_date = holds_dates(pd.Series(values), counted=at == 0 and not dated)
            role = name = "date" if is_date else "ticker"
        if dated if role == "date" else role in map(field_of, levels[0]):
            continue
        columns.insert(0, values.array)
        levels = [[name, *level] for level in levels]
    body = pd.DataFrame(dict(enumerate(columns)), index=pd.RangeIndex(1, len(frame) + 1))
    return Table(source, ticker, levels[0], body, levels[1] if len(levels) > 1 else None)


def refuse_large(source: object, size: int) -> None:
    if size > max_sizes.MAX_FILE_BYTES:
        raise LimitError(
            f"{source} is larger than the limit of {max_sizes.MAX_FILE_BYTES / 2**20:,.0f} MiB, "
            "counted after decompression; keep fewer tickers or dates"
        )


def unpacked(data: bytes, path: str) -> bytes:
    """The content of a gzip file, or any other as it is."""
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        # The trailer's size refuses most large files at once. It wraps at 4 GiB, so count too,
        # and keep what has been unpacked only while the file is of an ordinary size.
        stated = int.from_bytes(data[-4:], "little")
        chunks, size = [], 0
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as packed:
            while chunk := packed.read(1 << 24):
                size += len(chunk)
                refuse_large(path, max(size, stated if size >= 1 << 26 else 0))
                if size <= 1 << 27:
                    chunks.append(chunk)
        return b"".join(chunks) if size <= 1 << 27 else gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"{path} cannot be read: {error}") from None


def parquet_frame(data: bytes, source: str) -> pd.DataFrame:
    """The table in a Parquet file."""
    import pyarrow.parquet as pq

    file = pq.ParquetFile(io.BytesIO(data))
    meta = file.metadata
    stored = sum(meta.row_group(n).total_byte_size for n in range(meta.num_row_groups))
    refuse_large(source, max(stored, 8 * meta.num_rows * meta.num_columns))
    return file.read().to_pandas()


def sheets_of(data: bytes, source: str) -> Iterator[tuple[str, list[list[Any]]]]:
    """The title and the rows of each sheet in a workbook."""
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        refuse_large(source, size := sum(member.file_size for member in archive.infolist()))
    for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True):
        sheet.reset_dimensions()
        place, rows, width = f"{source}, sheet {sheet.title}", [], 0
        for row in sheet.iter_rows(values_only=True):
            rows.append(list(row))
            width = max(width, len(row))
            if width * len(rows) > size + max_sizes.SPARE_CELLS:
                raise LimitError(f"{place} has a cell far from the rest, in row {len(rows):,}")
        yield sheet.title, padded(rows, width)


def _workbook(data: bytes, source: str, ticker: str, notes: list[Finding]) -> list[Table]:
    tables = []
    for title, rows in sheets_of(data, source):
        place = f"{source}, sheet {title}"
        heading = find_heading(rows[:HEAD_ROWS])
        if heading is None:
            if rows:
                notes.append(Finding("skipped", "", "", place))
            continue
        body = pd.DataFrame(rows, dtype=object).iloc[heading.start :]
        body.index += 1
        tables.append(Table(place, title, heading.header, body, heading.above))
        tables[-1].headerless = heading.made_up
    if not tables:
        raise NoTableError(f"{source} has no sheet with a date column")
    if len(tables) == 1:
        tables[0].ticker = ticker
    return tables
