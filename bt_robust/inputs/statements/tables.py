"""Finding the tables in a broker's file, which may hold several between titles and notes.

Only one sheet of a workbook is read.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bt_robust.inputs.files import listed_table, raw_rows
from bt_robust.inputs.statements.words import is_known
from bt_robust.market.options import ReadOptions
from bt_robust.market.reading.columns.names import text_of
from bt_robust.market.reading.dates import read_stamp
from bt_robust.market.reading.numbers import MISSING, any_number

Row = tuple[int, list[Any]]
"""A row's number in the file, and its cells."""


@dataclass
class Block:
    """Rows under one header. ``title`` is set in a file whose every row begins with one."""

    source: str
    header: list[str]
    title: str = ""
    rows: list[Row] = field(default_factory=list)


def blocks_of(
    source: Any, what: str, options: ReadOptions, order: Sequence[str], own: Collection[str] = ()
) -> list[Block]:
    """The tables of a file or a DataFrame. One without a header has its columns in this ``order``.

    ``own`` are the user's names of columns, which mark a header as brokers' names do.
    """
    if isinstance(source, pd.DataFrame):
        table = listed_table(source, what, (), options)
        rows = [(row, cells) for row, *cells in table.body.itertuples()]
        return [Block(what, table.header, "", rows)]
    own = {name.casefold() for name in own}

    def known(cells: list[Any]) -> int:
        return sum(is_known(text) or text.casefold() in own for text in map(text_of, cells))

    def fit(rows: list[list[Any]]) -> tuple[int, int]:
        return max(((known(cells), len(cells)) for cells in rows[:500]), default=(0, 0))

    path, readings = raw_rows(source, what, options)
    blocks: list[Block] = []
    for number, cells in enumerate(max(readings, key=fit, default=[]), 1):
        texts = [text_of(cell) for cell in cells]
        filled = [text for text in texts if text]
        if texts[1:2] == ["Header"]:
            blocks.append(Block(path, ["", "", *texts[2:]], texts[0]))
        elif blocks and blocks[-1].title and filled:
            blocks[-1].rows.append((number, cells))
        elif _is_header(filled, known(cells), first=not blocks):
            blocks.append(Block(path, texts))
        elif filled and (blocks or _fits(texts, order)):
            blocks = blocks or [Block(path, list(order[: len(texts)]))]
            blocks[-1].rows.append((number, cells))
    return blocks


def _is_header(texts: list[str], known: int, first: bool) -> bool:
    if len(texts) < 2 or not (first or known >= 2):
        return False
    values = (text for text in texts if text.lower() not in MISSING)
    return all(any_number(text) is None and read_stamp(text) is None for text in values)


def _fits(texts: list[str], order: Sequence[str]) -> bool:
    """Whether a row could be the first of a table that has no header."""
    if len(texts) not in (len(order), len(order) - 1):
        return False
    numbered = re.fullmatch(r"[-+\d.,]+", texts[order.index("shares")])
    return bool(numbered and (order[0] != "date" or read_stamp(texts[0])))
