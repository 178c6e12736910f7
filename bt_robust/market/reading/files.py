"""Files, folders and DataFrames, opened as tables."""

import gzip
import io
import zipfile
import zlib
from pathlib import Path

import pandas as pd

from bt_robust import limits
from bt_robust.errors import BtRobustError, DataError, LimitError
from bt_robust.market.findings import Finding
from bt_robust.market.options import ReadOptions
from bt_robust.market.reading.columns import field_of, text_of, ticker_of_file
from bt_robust.market.reading.table import HEAD_ROWS, Table, find_heading, padded
from bt_robust.market.reading.text import NoTableError, read_text

SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".parquet", ".pq", ".xlsx", ".xlsm", ".xls")


def open_path(path: Path, options: ReadOptions, notes: list[Finding]) -> list[Table]:
    """The tables in a file, or in the price files of a folder."""
    if not path.exists():
        raise DataError(f"{path} does not exist; give a price file or a folder of them")
    if not path.is_dir():
        return open_file(path, options, notes)
    actions = Path(options.actions).resolve() if options.actions else None
    files = sorted(
        file
        for file in path.iterdir()
        if file.suffix.lower() in SUFFIXES
        and not file.name.startswith((".", "~$"))
        and file.is_file()
        and file.resolve() != actions
    )
    if len(files) > limits.MAX_TICKERS:
        raise LimitError(f"{path} has {len(files):,} files; the limit is {limits.MAX_TICKERS:,}")
    tables = []
    for file in files:
        try:
            tables += open_file(file, options, notes)
        except NoTableError:
            if file.suffix.lower() != ".txt":
                raise
            notes.append(Finding("skipped", "", "", file.name))
    if not tables:
        raise DataError(f"{path} holds no price files (CSV, TSV, gzip, Parquet or xlsx)")
    return tables


def open_file(path: Path, options: ReadOptions, notes: list[Finding]) -> list[Table]:
    """The tables in one file, whose format is told from its content."""
    source, ticker = str(path), ticker_of_file(path.name)
    data = _contents(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{source} is an old Excel workbook; save it as xlsx or CSV")
    if not data.startswith((b"PAR1", b"PK\x03\x04")):
        return [read_text(data, source, ticker, options.encoding, options.decimal)]
    try:
        if data.startswith(b"PAR1"):
            return [frame_table(_parquet(data, source), source, ticker)]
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
    dated = any(field_of(cell) == "date" for level in levels for cell in level)
    columns = [frame.iloc[:, at].array for at in range(frame.shape[1])]
    for at in range(frame.index.nlevels):
        values = frame.index.get_level_values(at)
        name = text_of(values.name)
        if isinstance(values, pd.PeriodIndex):
            values = values.end_time.normalize()
        if values.dtype.kind in "iu" and field_of(name) not in ("date", "ticker"):
            continue
        if field_of(name) not in ("date", "ticker"):
            is_date = not dated and (values.dtype.kind == "M" or at == 0)
            name = "date" if is_date else "ticker"
        if any(field_of(cell) == field_of(name) for cell in levels[0]):
            continue
        dated = dated or field_of(name) == "date"
        columns.append(values.array)
        levels = [[*level, name] for level in levels]
    if not dated:
        raise DataError(f"{source} has no dates: give it a DatetimeIndex or a column named date")
    body = pd.DataFrame(dict(enumerate(columns)), index=pd.RangeIndex(1, len(frame) + 1))
    return Table(source, ticker, levels[0], body, levels[1] if len(levels) > 1 else None)


def _too_large(source: object, size: int) -> None:
    if size > limits.MAX_FILE_BYTES:
        raise LimitError(
            f"{source} is larger than the limit of {limits.MAX_FILE_BYTES / 2**20:,.0f} MiB, "
            "counted after decompression; keep fewer tickers or dates"
        )


def _contents(path: Path) -> bytes:
    try:
        _too_large(path, path.stat().st_size)
        with path.open("rb") as file:
            data = file.read(limits.MAX_FILE_BYTES + 1) if not path.is_file() else file.read()
        _too_large(path, len(data))
        if not data.startswith(b"\x1f\x8b"):
            return data
        # The trailer's size refuses most large files at once. It wraps at 4 GiB, so count too,
        # and keep what has been unpacked only while the file is of an ordinary size.
        stated = int.from_bytes(data[-4:], "little")
        chunks, size = [], 0
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as packed:
            while chunk := packed.read(1 << 24):
                size += len(chunk)
                _too_large(path, max(size, stated if size >= 1 << 26 else 0))
                if size <= 1 << 27:
                    chunks.append(chunk)
        return b"".join(chunks) if size <= 1 << 27 else gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"{path} cannot be read: {error}") from None


def _parquet(data: bytes, source: str) -> pd.DataFrame:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(io.BytesIO(data))
    meta = file.metadata
    stored = sum(meta.row_group(n).total_byte_size for n in range(meta.num_row_groups))
    _too_large(source, max(stored, 8 * meta.num_rows * meta.num_columns))
    return file.read().to_pandas()


def _workbook(data: bytes, source: str, ticker: str, notes: list[Finding]) -> list[Table]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _too_large(source, sum(member.file_size for member in archive.infolist()))
    tables = []
    for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True):
        sheet.reset_dimensions()
        rows = [list(row) for row in sheet.iter_rows(values_only=True)]
        place = f"{source}, sheet {sheet.title}"
        rows = padded(rows, max(map(len, rows), default=0))
        heading = find_heading(rows[:HEAD_ROWS])
        if heading is None:
            if rows:
                notes.append(Finding("skipped", "", "", place))
            continue
        body = pd.DataFrame(rows, dtype=object).iloc[heading.start :]
        body.index += 1
        tables.append(Table(place, sheet.title, heading.header, body, heading.above))
    if not tables:
        raise NoTableError(f"{source} has no sheet with a date column")
    if len(tables) == 1:
        tables[0].ticker = ticker
    return tables
