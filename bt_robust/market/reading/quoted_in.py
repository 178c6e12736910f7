"""What a file says of its prices' currency: in a column, a row, a header, or beside each number."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bt_robust.market.currencies import CODES, HUNDREDTHS, SHARED_SIGNS, SIGNS, unit_of, whole
from bt_robust.market.findings import Finding
from bt_robust.market.reading.cells import Cells, distinct
from bt_robust.market.reading.columns.names import field_of, text_of
from bt_robust.market.reading.numbers import MISSING, SIGN
from bt_robust.market.reading.rows import Rows
from bt_robust.validate import listing

_SIGN = re.compile(SIGN, re.I)


def stated_in(cells: Cells, columns: dict[str, int], rows: Rows) -> list[tuple[str, str, str]]:
    """The ticker, its last date and the text, for each way that a stock's currency is written."""
    close = columns.get("close", columns.get("signed_close"))
    assert close is not None
    for codes, texts in _sources(cells, close, columns.get("currency")):
        if not any(texts):
            continue
        codes = pd.Series(codes, cells.rows).loc[rows.rows].to_numpy()
        table = pd.DataFrame(
            {"stock": rows.codes, "text": np.array(texts)[codes], "day": rows.dates}
        )
        table = table[(table["text"] != "") & ~np.isnan(rows.fields["close"])]
        last = table.groupby(["stock", "text"])["day"].max()
        return [(rows.tickers[at], str(day.date()), text) for (at, text), day in last.items()]
    return []


def currencies_of(parts: list[Rows], tickers: list[str], notes: list[Finding]) -> dict[str, str]:
    """The currency of each ticker that has one. Of several, the latest counts, with a finding."""
    spelling = {ticker.casefold(): ticker for ticker in tickers} | {t: t for t in tickers}
    texts: dict[str, list[str]] = defaultdict(list)
    for name, _, text in sorted(
        (each for part in parts for each in part.stated), key=lambda e: e[1]
    ):
        if ticker := spelling.get(name) or spelling.get(name.casefold()):
            texts[ticker].append(text)
    found = {}
    for ticker, written in sorted(texts.items()):
        units = [unit_of(text) or text for text in written]
        found[ticker] = unit = units[-1]
        if len({*map(whole, units)}) > 1:
            detail = f"its own rows are in {listing(dict.fromkeys(units))}; give them all in one"
            notes.append(Finding("mixed-currencies", ticker, "", detail))
        if {*written} <= {*SHARED_SIGNS}:
            notes.append(Finding("currency-sign", ticker, "", f"{written[-1]} is taken as {unit}"))
        if unit in HUNDREDTHS:
            notes.append(Finding("minor-unit", ticker, "", f"100 {unit} is 1 {HUNDREDTHS[unit]}"))
    return found


def _sources(
    cells: Cells, close: int, column: int | None
) -> Iterator[tuple[np.ndarray, list[str]]]:
    """Each row's position in a list of texts, from the surest source to the least sure."""
    table, first = cells.table, np.zeros(len(cells.rows), dtype=int)
    if column is not None:
        codes, values = distinct(cells.body[column])
        yield codes, [_label(value) for value in values]
    for row in table.body.index[:3] if table.body.index[0] < cells.rows[0] else ():
        if field_of(table.body.at[row, cells.date_column]) == "currency":
            yield first, [_label(table.body.at[row, close])]
    for text in re.findall(r"[(\[](?:in )?([^()\[\]]+)[)\]]", table.header[close]):
        known = text.upper() in {*CODES, *HUNDREDTHS} or text.lower() in SIGNS
        yield first, [text if known else ""]
    if cells.body[close].dtype.kind not in "fiu":
        codes, values = distinct(cells.body[close])
        signs = (_SIGN.search(v.replace(" ", "")) if isinstance(v, str) else None for v in values)
        yield codes, [sign[0].rstrip(".") if sign else "" for sign in signs]


def _label(cell: object) -> str:
    return "" if (text := text_of(cell)).lower() in MISSING else text
