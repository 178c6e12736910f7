"""Which column holds the dates, told by its name and by its cells."""

import re
from dataclasses import replace
from itertools import pairwise

import pandas as pd

from bt_robust.market.reading.columns.names import CLOSES, field_of, key_of, named_fields, text_of
from bt_robust.market.reading.dates import read_stamp
from bt_robust.market.reading.table import NoTableError, Table


def holds_dates(column: pd.Series, counted: bool = False) -> bool:
    """Whether most of a column's first cells are dates. Numbers are so only if ``counted``."""
    if column.dtype.kind == "M" or (column.dtype.kind in "fiub" and not counted):
        return bool(column.dtype.kind == "M")
    texts = [text for cell in column.iloc[:30].tolist() if (text := text_of(cell))][:9]
    written = [text for text in texts if counted or not re.fullmatch(r"\d+(\.\d+)?", text)]
    return 2 * sum(read_stamp(text) is not None for text in written) > len(texts)


def date_column(table: Table, chosen: str | None = None) -> int:
    """The position of the dates. ``chosen`` is the user's name for them."""
    body, header = table.body, table.header
    if (at := table.position(chosen)) is not None:
        return at
    named = [
        at
        for level in (header, table.above or [])
        for at, field in named_fields(dict(enumerate(level))).items()
        if field == "date"
    ]
    plain = [at for at in named if "date" in key_of(header[at]) or len(header[at]) > 4]
    unnamed = [at for at in range(len(header)) if at not in named and body[at].dtype.kind != "f"]
    # A ticker such as DAY or T may cost what reads as a spreadsheet's date, so those come late.
    for candidates, counted in ((plain, True), (named, False), (unnamed, False), (named, True)):
        for at in candidates:
            if holds_dates(body[at], counted):
                return at
    for at in unnamed:
        if at == 0 and body[at].dtype.kind not in "iu":
            numbered = True
        else:  # such as 20240131, in order
            values = pd.to_numeric(body[at], errors="coerce")
            numbered = values.min() > 1e7 and (values.diff().dropna() > 0).nunique() == 1
        if numbered and holds_dates(body[at], counted=True):
            return at
    if named:
        return named[0]
    advice = "give it a DatetimeIndex or a column named date, or name one with --columns date=NAME"
    raise table.error(None, f"it has no dates; {advice}", NoTableError)


def side_by_side(table: Table) -> list[Table]:
    """The blocks of a table in which each stock has a column of dates of its own."""
    names = [re.sub(r"\.\d+$", "", name) for name in table.header]  # pandas numbers repeated names
    fields = [field_of(name) for name in names]
    if "ticker" in fields or max(map(fields.count, CLOSES)) == 1 or len(names) < 4:
        return [table]
    named = [key_of(name) in ("date", "dates") for name in names]
    starts = [at for at in range(len(names)) if holds_dates(table.body[at], counted=named[at])]
    blocks = list(pairwise([*starts, len(names)]))
    if len(blocks) < 2 or starts[0] > 1 or any(end - start < 2 for start, end in blocks):
        return [table]
    header = [names[at] if field else table.header[at] for at, field in enumerate(fields)]
    return [
        replace(
            table,
            header=["date", *header[start + 1 : end]],
            above=table.above and table.above[start:end],
            body=table.body.iloc[:, start:end].set_axis(range(end - start), axis=1),
        )
        for start, end in blocks
    ]
