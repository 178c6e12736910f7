"""Delimited text: its encoding, its separator and its cells."""

import codecs
import csv
import io
import re
import warnings
from itertools import islice, zip_longest

import numpy as np
import pandas as pd

from bt_robust import max_sizes
from bt_robust.errors import DataError, LimitError
from bt_robust.market.findings import Finding
from bt_robust.market.options import ReadOptions
from bt_robust.market.reading.columns.names import BAR, CLOSES, NUMERIC, field_of, named_fields
from bt_robust.market.reading.heading import HEAD_ROWS, Heading, find_heading, padded
from bt_robust.market.reading.numbers import any_number, decimal_evidence, is_clock
from bt_robust.market.reading.table import NoTableError, Table

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLANKS = ["", "null", "NaN", "nan", "N/A", "NA", "-"]
_CODE_PAGES = ("gb18030", "cp949", "cp932", "cp950", "cp1251", "cp1250", "cp1254")
# A blank line, a title of a few lines, a header without a name for the dates, and a dated row.
_NEXT_TABLE = re.compile(
    rb"\n[ ,]*\n(?:(?! *\d+ *,)[^\n]*\n){0,12}? *,[^\n]*[A-Za-z][^\n]*\n *\d+ *,"
)


def read_text(
    data: bytes, source: str, ticker: str, options: ReadOptions, notes: list[Finding]
) -> Table:
    """Read a CSV or TSV file. ``decimal=","`` keeps pandas from reading any point as a decimal."""
    decimal = options.decimal
    data, guessed = as_utf8(data, source, options.encoding)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.replace(b"\0", b"")
    separator, heading, head = _sniff(data, source)
    table = Table(source, ticker, heading.header, pd.DataFrame(), heading.above)
    table.guessed_encoding, table.headerless = guessed, heading.made_up
    if not heading.header[0]:
        data = _first_table(data, heading, source, notes)
    if len(heading.header) * data.count(b"\n") > 4 * len(data) + max_sizes.SPARE_CELLS:
        raise LimitError(f"{source} has {len(heading.header):,} columns, but its rows are empty")
    named = named_fields(dict(enumerate(heading.header)))
    fields = [named.get(at) for at in range(len(heading.header))]
    chosen = [(options.columns or {}).get(name) for name in ("date", "ticker")]
    # Not "category": pandas 3.1 turns categories such as 0700 and 1.250 into numbers.
    textual = {
        at: "object"
        for at, name in enumerate(heading.header)
        if fields[at] in ("date", "ticker") or name in chosen or (at == 0 and "date" not in fields)
    }

    # pandas reads plain numbers far faster than we can, but it takes every 1.234 for a fraction.
    # Its reading stands if the first rows prove a decimal point, or if no column can be in doubt.
    columns = zip_longest(*head[heading.start :], fillvalue="")
    sample = {
        cell
        for column, field in zip(columns, fields, strict=False)
        if field in NUMERIC or not is_clock(column)
        for cell in column
        if "." in cell or "," in cell
    }
    proven = decimal == "." or decimal_evidence(sample) == {"."}
    if decimal != ",":
        table.body = _cells(data, separator, heading, table, textual, typed=True)
        floats = table.body.select_dtypes("float")
        if proven or not re.search(rb"\.\d{3}(?!\d)", data if _in_doubt(floats) else b""):
            table.typed = True
            return table
    as_text = dict.fromkeys(range(len(fields)), "object")
    table.body = _cells(data, separator, heading, table, as_text, typed=False)
    return table


def _first_table(data: bytes, heading: Heading, source: str, notes: list[Finding]) -> bytes:
    """Ken French's files go on with other tables, each under a title and a header of its own."""
    found = _NEXT_TABLE.search(data, _body_start(data, heading))
    if found is None:
        return data
    data = data[: found.start() + 1]
    detail = f"{source}, the further tables after row {len(data.splitlines())}"
    notes.append(Finding("skipped", "", "", detail))
    return data


def _body_start(data: bytes, heading: Heading) -> int:
    return sum(map(len, islice(io.BytesIO(data), heading.start)))


def _in_doubt(floats: pd.DataFrame) -> bool:
    """Whether some column could be whole numbers with a point between the thousands."""
    values = floats.to_numpy()
    with np.errstate(invalid="ignore", over="ignore"):
        decisive = (np.abs(values) >= 1000) | (
            np.abs(values * 1000 - np.round(values * 1000)) > 1e-6
        )
    return bool((~decisive.any(axis=0) & ~np.isnan(values).all(axis=0)).any())


def as_utf8(data: bytes, source: str, encoding: str | None) -> tuple[bytes, bool]:
    """The text in UTF-8, and whether its code page is only a guess."""
    encoding = next((name for bom, name in _BOMS if data.startswith(bom)), encoding)
    if encoding is None and data[:200].count(0) > len(data[:200]) / 3:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    if encoding is None and data.isascii():
        return data, False
    try:
        return data.decode(encoding or "utf-8").lstrip("\ufeff").encode(), False
    except UnicodeError as error:
        if encoding is not None:
            raise DataError(f"{source} is not valid {encoding} ({error}); set --encoding") from None
    data = data.removeprefix(codecs.BOM_UTF8)
    page = max(("cp1252", *_CODE_PAGES), key=lambda page: _known_names(data, page))
    return data.decode(page, "replace").encode(), page not in _CODE_PAGES[:5]


def _known_names(data: bytes, page: str) -> int:
    """How many names of columns, beyond the ASCII ones, a code page brings out."""
    cells = set(re.split(r"[,;\t|\r\n]", data[:2000].decode(page, "replace")))
    return sum(field_of(cell) is not None for cell in cells if not cell.isascii() and cell[1:])


def _sniff(data: bytes, source: str) -> tuple[str, Heading, list[list[str]]]:
    """The separator under which the first lines have the widest header."""
    lines = [line.decode() for line in islice(io.BytesIO(data), HEAD_ROWS)]
    found: list[tuple[str, Heading, list[list[str]]]] = []
    for separator in (",", ";", "\t", "|", " "):
        if not any(separator in line for line in lines) or (separator == " " and found):
            continue
        try:
            rows = [
                next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
                for line in lines
            ]
        except csv.Error:
            continue
        heading = find_heading(rows)
        if heading and not (separator == " " and _is_prose(heading, rows)):
            found.append((separator, heading, rows))
    if not found:
        what = "has no header row with a date column" if data.strip() else "is empty"
        raise NoTableError(f"{source} {what}; prices need columns such as Date and Close")
    return max(found, key=lambda candidate: len(candidate[1].header))


def _is_prose(heading: Heading, rows: list[list[str]]) -> bool:
    """Whether lines that were split at their spaces are sentences, as in a diary of trades."""
    words = any(cell.isalpha() and cell != "NA" for row in rows[heading.start :] for cell in row)
    return words and not {*BAR, *CLOSES} & set(map(field_of, heading.header))


def _cells(
    data: bytes, separator: str, heading: Heading, table: Table, types: dict[int, str], typed: bool
) -> pd.DataFrame:
    width = len(heading.header)
    body_starts = _body_start(data, heading)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("error", pd.errors.ParserWarning)
            body = pd.read_csv(
                io.BytesIO(data[body_starts:]),
                sep=separator,
                names=range(width),
                header=None,
                index_col=False,
                dtype=types,
                keep_default_na=False,
                na_values={at: [""] if at in types else _BLANKS for at in range(width)},
                skipinitialspace=b" " in data,
                skip_blank_lines=False,
                low_memory=len(data) > 1 << 22,
                **({"float_precision": "round_trip"} if typed and _needs_care(data) else {}),
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning, pd.errors.EmptyDataError):
        body = None
    # pandas refuses rows that are too long, but pads those that are too short.
    if body is None or body[width - 1].isna().any():
        rows = _checked_rows(data[body_starts:].decode(), separator, heading, table)
        if body is None:
            body = pd.DataFrame(padded(rows, width), columns=range(width), dtype=object)
    body.index = body.index + heading.start + 1
    return body


def _needs_care(data: bytes) -> bool:
    """Whether numbers have more digits than the fast parser of pandas before 3.1 rounds well."""
    older = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    return older and bool(re.search(rb"\.\d{9}", data[:20_000] + data[-20_000:]))


def _lacks_only_volume(row: list[str], header: list[str]) -> bool:
    """Whether a short row is a whole bar, as Stooq writes one on a day without a volume."""
    fields = [field_of(name) for name in header]
    cells = [cell for cell, field in zip(row, fields, strict=False) if field in BAR]
    prices = [any_number(cell) or 0 for cell in cells]
    whole = len(prices) == len(BAR) and max(prices) < 2 * min(prices)
    return whole and set(fields[len(row) :]) <= {"volume", "other"}


def _checked_rows(text: str, separator: str, heading: Heading, table: Table) -> list[list[str]]:
    """Split the rows, and refuse one whose cells would land in the wrong columns."""
    width = len(heading.header)
    needed = max(at for at, cell in enumerate(heading.header) if cell) + 1
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    rows, lines = [], text.count("\n")
    try:
        for row in reader:
            short = len(row) < needed and any(cell[:1].isdigit() for cell in row)
            if short and reader.line_num <= lines:  # a last line without its end may be cut off
                short = not _lacks_only_volume(row, heading.header[:needed])
            if short or any(cell.strip() for cell in row[width:]):
                raise table.error(
                    heading.start + reader.line_num,
                    f"it has {len(row)} cells where the header has {width}; the row may be cut "
                    "off, or hold a number with an unquoted separator",
                )
            rows.append(row[:width])
    except csv.Error as error:
        raise table.error(heading.start + len(rows) + 1, f"unbalanced quotes ({error})") from None
    return rows
