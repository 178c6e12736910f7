"""Brokers' words for columns and rows. The words themselves are in words.toml."""

import re
import tomllib
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

from bt_robust.market.reading.columns.names import field_of, key_of

_WORDS = tomllib.loads(Path(__file__).with_name("words.toml").read_text(encoding="utf-8"))


def _compiled(group: str) -> dict[str, re.Pattern[str]]:
    joined = {name: re.sub(r"\n *", "", text) for name, text in _WORDS[group].items()}
    return {name: re.compile(text, re.IGNORECASE) for name, text in joined.items()}


NAMES = {role: [*map(key_of, names.split())] for role, names in _WORDS["columns"].items()}
HEADERS, KINDS, CELLS = _compiled("headers"), _compiled("kinds"), _compiled("cells")
ENDINGS = _compiled("endings")
SECTIONS: dict[str, str] = _WORDS["sections"]
PHRASES = {name: [*map(re.compile, texts)] for name, texts in _WORDS["phrases"].items()}
_KNOWN = {name for names in NAMES.values() for name in names}


@lru_cache(maxsize=4096)
def currency_in(text: str) -> str:
    """The code of the currency that a cell or a column's name states, "$" for any dollar, or ""."""
    if re.search(r"\bGBp\b|\(p\)|\d ?p$", text):
        return "GBX"
    codes = (word for word in re.findall("[A-Za-z]+", text) if CELLS["currency"].match(word))
    symbols = (code for symbol, code in _WORDS["symbols"].items() if symbol in text)
    return str(next(codes, "").upper() or next(symbols, ""))


@lru_cache(maxsize=4096)
def column_key(name: str) -> str:
    """A column's name as words.toml spells it. "Currency (Total)" keeps what is in brackets."""
    if name.lower().startswith("currency ("):
        name = name.replace("(", " ")
    return key_of(re.sub(rf"(?i)(\bin )?\b{re.escape(currency_in(name))}\b", "", name))


def _is_fee(name: str) -> bool:
    """Whether a column holds a fee or a tax in money."""
    key = column_key(name)
    as_rate = re.search(r"(?i)%|bps", name)
    return bool(HEADERS["fee"].search(key) and not HEADERS["no_fee"].search(key) and not as_rate)


def roles_in(header: Sequence[str]) -> dict[str, list[int]]:
    """The positions of each role's columns, the best first."""
    keys = [column_key(name) for name in header]
    roles = {
        role: [at for name in names for at, key in enumerate(keys) if key == name]
        for role, names in NAMES.items()
    }
    for names in (names for anchor, names in _WORDS["beside"].items() if anchor in keys):
        for name in names.keys() & keys:
            roles[names[name]].append(keys.index(name))
    roles["amount"] += [at for at in roles["gross"] if HEADERS["net"].search(header[at])]
    rest = [at for at, key in enumerate(keys) if key not in _KNOWN]
    roles["fee"] = [at for at in rest if _is_fee(header[at])]
    for role in ("date", "ticker"):  # as files of prices call them
        roles[role] = roles[role] or [at for at in rest if field_of(header[at]) == role][:1]
    for role, ending in ENDINGS.items():
        found = [at for at in rest if ending.search(keys[at]) and at not in roles["fee"]]
        if len(found) == 1 and not roles[role]:
            roles[role] = found
    return roles


def is_known(name: str) -> bool:
    """Whether some broker calls a column so."""
    key = column_key(name)
    usual = key in _KNOWN or field_of(name) in ("date", "ticker")
    return usual or any(ending.search(key) for ending in ENDINGS.values())


@lru_cache(maxsize=4096)
def kinds_in(text: str) -> tuple[str, ...]:
    """The kinds of row that a text may mean, the likeliest first."""
    return tuple(kind for kind, words in KINDS.items() if words.search(text))
