"""What columns and tickers are called."""

import re
import unicodedata
from functools import lru_cache
from typing import Any

ALIASES = {
    "date": "date tanggal tgl datetime timestamp tradedate tradingdate exdate dtyyyymmdd "
    "tanggalperdaganganterakhir time waktu day",
    "ticker": "ticker symbol tickers kodesaham kode stockcode code simbol saham emiten stock "
    "asset instrument name",
    "open": "open openprice opening openingprice pembukaan buka hargapembukaan",
    "high": "high highprice tertinggi hargatertinggi",
    "low": "low lowprice terendah hargaterendah",
    "close": "close closelast closeprice closing closingprice penutupan tutup hargapenutupan "
    "terakhir hargaterakhir lastprice last price harga",
    "adj_close": "adjclose adjustedclose closeadj adjcloseprice penutupandisesuaikan",
    "volume": "volume vol sharesvolume",
    "reference": "previous sebelumnya reference referenceprice",
    "dividends": "dividends dividend dividen exdividend dividendamount divcash",
    "yahoo_splits": "stocksplits",
    "splits": "splits split splitratio splitfactor splitcoefficient",
    "action": "action type event kind",
    "value": "value ratio amount",
}
"""Each field's names, without case or punctuation. Where a file has two, the earlier one wins."""

NUMERIC = tuple(name for name in ALIASES if name not in ("date", "ticker", "action", "value"))

_RANKS = {
    alias: (field, rank)
    for field, aliases in ALIASES.items()
    for rank, alias in enumerate(aliases.split())
}


def text_of(cell: Any) -> str:
    """A cell as trimmed text, with full-width and composed characters in one form."""
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return unicodedata.normalize("NFKC", str(cell)).strip(" \t\r\n\0\ufeff")


@lru_cache(maxsize=4096)
def _lookup(name: str) -> tuple[str, int] | None:
    return _RANKS.get(re.sub(r"\(.*\)|[\W_]", "", name.lower()))


def field_of(cell: Any) -> str | None:
    """The field that a header cell names, if any."""
    found = _lookup(text_of(cell))
    return found[0] if found else None


def find_fields(header: list[str]) -> dict[str, list[int]]:
    """For each field, the positions of the columns that carry its best name."""
    named = sorted((found, at) for at, cell in enumerate(header) if (found := _lookup(cell)))
    fields: dict[str, list[int]] = {}
    best: dict[str, int] = {}
    for (field, rank), at in named:
        if best.setdefault(field, rank) == rank:
            fields.setdefault(field, []).append(at)
    return fields


def ticker_of_file(name: str) -> str:
    """The ticker in a file's name, without what download sites add to it."""
    stem = re.sub(r"(\.(csv|tsv|txt|parquet|pq|xlsx|xlsm|gz))+$", "", text_of(name), flags=re.I)
    stem = re.sub(r" \(\d+\)$", "", stem)
    stem = re.sub(r"^data historis |( stock price history| historical data)$", "", stem, flags=re.I)
    return re.sub(r"_([a-z]{2})_d$", r".\1", stem)


def usual_case(ticker: str) -> str:
    """Symbols are capitals, however a file spells them. Longer names stay as they are."""
    return ticker.upper() if re.fullmatch(r"[a-z0-9^=-]{1,8}(\.[a-z]{1,3})?", ticker) else ticker
