"""From what a broker calls a stock to its ticker in the prices."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bt_robust.errors import DataError
from bt_robust.inputs.files import raw_rows
from bt_robust.inputs.statements.words import NAMES, column_key, is_known
from bt_robust.market.options import ReadOptions
from bt_robust.market.reading.columns.names import text_of
from bt_robust.tickers import places

NOT_HELD = "-"
"""In a ticker map, this marks what the account leaves out."""


def spelt(name: str, tickers: Sequence[str]) -> str:
    """A ticker as the prices have it: in any case, and with or without its exchange's suffix."""
    if (at := places([name], tickers)[0]) >= 0:
        return tickers[at]
    bare = str(name).casefold().replace(".", "-").lstrip("0")
    alike = [
        t for t in tickers if bare in (t.casefold(), t.casefold().rpartition(".")[0].lstrip("0"))
    ]
    alike = alike or [t for t in tickers if t.isdigit() and t.lstrip("0") == bare]
    return alike[0] if len(alike) == 1 else name


def ticker_for(names: Sequence[str], tickers: Sequence[str], mapped: Mapping[str, str]) -> str:
    """The ticker that one of a row's ``names`` is mapped to, or is. Else its first name."""
    names = [mapped[key] for name in names if (key := _key(name)) in mapped][:1] or names
    found = (spelt(name, tickers) for name in names)
    return next((ticker for ticker in found if ticker in tickers), names[0] if names else "")


def read_ticker_map(source: Any) -> dict[str, str]:
    """Tickers by ISIN, name or symbol, from a mapping or from a file of two columns."""
    if source is None or isinstance(source, Mapping | pd.Series):
        path, rows = "the ticker map", [] if source is None else [*map(list, source.items())]
    else:
        path, readings = raw_rows(source, "the ticker map", ReadOptions())
        rows = max(readings, key=lambda rows: sum(len(row) == 2 for row in rows), default=[])
    texts = [[text for cell in row if (text := text_of(cell))] for row in rows]
    step = 1
    if not isinstance(source, Mapping) and texts and texts[0] and all(map(is_known, texts[0])):
        first, last = (column_key(texts[0][at]) in NAMES["ticker"] for at in (0, -1))
        texts[0], step = [], -1 if first and not last else 1
    found: dict[str, str] = {}
    for number, row in enumerate(texts, 1):
        if len(row) not in (0, 2):
            raise DataError(
                f"{path}, row {number}: it needs two cells, an ISIN or a name and a ticker"
            )
        name, ticker = row[::step] or ("", "")
        if row and found.setdefault(_key(name), ticker) != ticker:
            raise DataError(f"{path}, row {number}: {name} has two tickers; keep one")
    return found


def _key(name: str) -> str:
    return re.sub(r"\s+", " ", name).casefold()
