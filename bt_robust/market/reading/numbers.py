"""Numbers as people write them: 1,234.50, 1.234,50, $12.30, 1.2M."""

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np

from bt_robust.market.reading.columns.names import text_of

MISSING = frozenset(
    ["", "-", "--", "–", "—", "null", "nan", "na", "n/a", "#n/a", "n.a.", "none", "<na>", "nat"]
)
_MULTIPLES = {"k": 3, "rb": 3, "m": 6, "jt": 6, "b": 9, "t": 12, "万": 4, "萬": 4, "亿": 8, "億": 8}
SIGN = r"rp\.?|idr|usd|eur|gb[px]|chf|jpy|cad|aud|[a-z]{0,2}\$|zł|[€£¥₹₩₽₺円]|(?<=\d)p"
"""A currency beside a number, in lower case."""
_CURRENCY = f"(?:{SIGN})?"
_NUMBER = re.compile(
    rf"([+-]?){_CURRENCY}([+-]?)(\.?\d[\d.,]*)(?:e([+-]?\d+)|({'|'.join(_MULTIPLES)}))?{_CURRENCY}"
)
_READINGS = {
    ".": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:,\d{2,3})*,\d{3})(?:\.\d*)?"),
    ",": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?"),
}


def read_number(cell: Any, decimal: str) -> float | None:
    """A cell's value with this decimal mark: NaN if it is blank, None if it is no such number."""
    if isinstance(cell, int | float | Decimal):
        return float(cell)
    text = re.sub(r"[\s'’]", "", text_of(cell)).lower().replace("−", "-")
    if text in MISSING or text == "." or text.startswith("#n/a"):  # FRED's and Bloomberg's
        return np.nan
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    match = _NUMBER.fullmatch(text)
    if not match or not _READINGS[decimal].fullmatch(match[3]):
        return None
    digits = match[3].replace("," if decimal == "." else ".", "").replace(",", ".")
    return float(f"{match[1] or match[2]}{digits}e{match[4] or _MULTIPLES.get(match[5], 0)}")


def any_number(cell: Any) -> float | None:
    """A cell's value under whichever decimal mark reads it, the point first."""
    value = read_number(cell, ".")
    return read_number(cell, ",") if value is None else value


def is_clock(cells: Iterable[Any]) -> bool:
    """Whether every cell could be a time such as 17.30, which proves no decimal point."""
    texts = filter(None, map(text_of, cells))
    return all(re.fullmatch(r"([01]?\d|2[0-3])\.[0-5]\d", text) for text in texts)


def decimal_evidence(cells: Iterable[Any], whole: bool = False) -> set[str]:
    """The decimal marks that a column's distinct cells call for: none if either would do.

    ``whole`` says that the column counts shares, so that its 1.234 is not a fraction.
    """
    plain, doubtful = [], []
    for cell in cells:
        if not isinstance(cell, str):
            continue
        cell = cell.strip().strip("%")
        point, comma = read_number(cell, "."), read_number(cell, ",")
        if (point is None) != (comma is None):
            return {"." if comma is None else ","}
        if point is None or comma is None or not (point > 0 and comma > 0):
            continue
        if point == comma:
            plain.append(point)
        elif whole and cell[-1].isdigit() and min(point, comma) % 1:
            return {"." if point > comma else ","}
        else:
            doubtful.append((point, comma))
    if plain and doubtful and not whole:
        # 995 beside 1.005 is a price crossing a thousand; 12 beside 12.125 is not.
        gaps = np.abs(np.log(np.median(doubtful, axis=0) / np.median(plain)))
        if gaps.min() < np.log(5):
            return {".,"[int(gaps.argmin())]}
    return set()
