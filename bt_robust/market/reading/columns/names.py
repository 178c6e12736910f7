"""What columns and tickers are called. The names themselves are in names.toml."""

import re
import tomllib
import unicodedata
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

BAR = ("open", "high", "low", "close")
CLOSES = ("close", "signed_close", "adj_close")
REFERENCES = ("reference", "previous_close")
ADJUSTING = ("adj_close", "factor", "divisor", "total_return")
"""Fields that tell of every corporate action at once."""

NUMERIC = (
    *(*BAR, "signed_close", "volume", "trades", "turnover", "turnover_in_thousands", *ADJUSTING),
    *(*REFERENCES, "dividends", "gains", "yahoo_splits", "splits"),
)

SUFFIXES = re.compile(r"(\.(csv|tsv|txt|dat|prn|mst|parquet|pq|xls[xm]?|gz|zip))+$", re.I)

_NAMES = tomllib.loads(Path(__file__).with_name("names.toml").read_text(encoding="utf-8"))
PATTERNS = {name: re.compile(text, re.I) for name, text in _NAMES["patterns"].items()}


@lru_cache(maxsize=4096)
def key_of(name: str) -> str:
    """A name without case, accents, punctuation, brackets, or the number of "4. close"."""
    name = re.sub(r"^\d+[a-z]?\. |\(.*\)", "", name.lower())
    plain = unicodedata.normalize("NFKD", name.translate(str.maketrans("łđı", "ldi")))
    return re.sub(r"[\W_]", "", plain)


def _ranked(vendors: list[dict[str, str]]) -> dict[str, tuple[str, int]]:
    ranks: dict[str, tuple[str, int]] = {}
    for vendor in vendors:
        for field in vendor.keys() - {"beside"}:
            for name in vendor[field].split():
                ranks.setdefault(key_of(name), (field, len(ranks)))
    return ranks


_ANYWHERE = [vendor for vendor in _NAMES["vendors"].values() if "beside" not in vendor]
_SCOPED = [vendor for vendor in _NAMES["vendors"].values() if "beside" in vendor]
_COMMON, _RANKS = _ranked(_ANYWHERE[:1]), _ranked(_ANYWHERE)


def text_of(cell: Any) -> str:
    """A cell as trimmed text, with full-width and composed characters in one form."""
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return unicodedata.normalize("NFKC", str(cell)).strip(" \t\r\n\0\ufeff")


def field_of(cell: Any) -> str | None:
    """The field that a header cell names in any table, if any."""
    found = _RANKS.get(key_of(text_of(cell)))
    return found[0] if found else None


def is_common(name: str) -> bool:
    """Whether a name is one of the plain ones, and not a vendor's own."""
    return key_of(name) in _COMMON


@lru_cache(maxsize=64)
def _ranks_beside(scopes: tuple[int, ...]) -> dict[str, tuple[str, int]]:
    return _ranked([*(_SCOPED[at] for at in scopes), *_ANYWHERE])


def named_fields(header: Mapping[int, str]) -> dict[int, str]:
    """The field of each column that names one in this header, the best names first."""
    keys = {at: key_of(name) for at, name in header.items()}
    present = set(keys.values())
    ranks = _ranks_beside(
        tuple(
            at
            for at, vendor in enumerate(_SCOPED)
            if any(set(names.split("+")) <= present for names in vendor["beside"].split())
        )
    )
    found = sorted((ranks[key][1], at, ranks[key][0]) for at, key in keys.items() if key in ranks)
    return {at: field for _, at, field in found}


def find_fields(header: Mapping[int, str]) -> dict[str, list[int]]:
    """For each field, the positions of the columns that carry its best name."""
    fields: dict[str, list[int]] = {}
    for at, field in named_fields(header).items():
        best = fields.setdefault(field, [])
        if not best or key_of(header[best[0]]) == key_of(header[at]):
            best.append(at)
    return fields


def owner_and_field(name: str) -> tuple[str, str] | None:
    """The two halves of a flattened name, such as AAPL.Close, Close_AAPL or ('Close', 'AAPL')."""
    if pair := re.fullmatch(r"""\(['"](.*)['"], ['"](.*)['"]\)""", name):
        halves = [(pair[1], pair[2])]
    else:
        cuts = re.finditer(r"[ ._:|/-]+", name) if field_of(name) is None else ()
        halves = [(name[: cut.start()], name[cut.end() :]) for cut in cuts]
    readings = [
        (owner, field)
        for one, other in halves
        for owner, field in ((one, other), (other, one))
        if owner and field_of(field) in NUMERIC
    ]
    # In LOW.Close, the half in capitals is the ticker.
    return max(readings, key=lambda pair: (not pair[1].isupper(), len(pair[1])), default=None)


def is_symbol(name: str) -> bool:
    """Whether a name is spelt as tickers are."""
    return bool(re.fullmatch(r"[\^.]?[A-Z0-9&]{1,6}([.=/ -][A-Za-z]{0,6}){0,2}", name))


def ticker_of_file(name: str) -> str:
    """The ticker in a file's name, without what download sites add to it."""
    stem = re.sub(r" \(\d+\)$", "", SUFFIXES.sub("", text_of(name)))
    return re.sub(r"_([a-z]{2})_d$", r".\1", PATTERNS["file_name"].sub("", stem))


def usual_case(ticker: str) -> str:
    """Symbols are capitals, however a file spells them. Longer names stay as they are."""
    return ticker.upper() if re.fullmatch(r"[a-z0-9^=-]{1,8}(\.[a-z]{1,3})?", ticker) else ticker
