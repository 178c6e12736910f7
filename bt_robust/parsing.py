"""Values written on the command line."""

import json
import os
import re
from decimal import Decimal
from typing import Any

from bt_robust.errors import SettingError

AMOUNTS = frozenset(
    "cash deposit min_fee amount goal fee price shares holdings lot_size".split()  # noqa: SIM905
)
"""The options that count money or shares. They take thousands separators, and no percent."""

_PERCENT = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)) ?%")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?")
_STRATEGY_PARAMETER = re.compile(r"[\w.^*-]+ *=")


def value(text: str, name: str = "") -> Any:
    """A number, true, false or none if the text is one, JSON if it is a list, and else the text.

    ``name`` is the option's. It decides whether 3% and 25,000 are numbers: see :func:`plain`.
    """
    text = text.strip()
    words = {"true": True, "false": False, "none": None}
    if text.lower() in words:
        return words[text.lower()]
    for read in (int, float, json.loads):
        try:
            return read(plain(text, name))
        except ValueError:
            continue
    return text


def plain(text: str, name: str = "") -> str:
    """The text with 3% as 0.03 and 25,000 as 25000, where the option can mean nothing else.

    Outside :data:`AMOUNTS`, 100,200 may be a list and 1,250 a decimal, so only round thousands
    count there.
    """
    is_amount = name.lstrip("-").replace("-", "_") in AMOUNTS
    if (percent := _PERCENT.fullmatch(text)) and not is_amount:
        return repr(float(Decimal(percent[1]) / 100))
    return ungrouped(text) if is_amount or text.endswith(",000") else text


def ungrouped(text: str) -> str:
    """The text without its commas, if it is a number with thousands separators."""
    return text.replace(",", "") if _GROUPED.fullmatch(text) else text


def axis(name: str, text: str) -> list[Any]:
    """The values of a sweep's parameter, separated by commas."""
    if found := re.search(r"(?<![\w.])-?[1-9]\d{0,2}(?:,\d{3})*,0\d\d(?:,\d{3})*(?!\d)", text):
        raise SettingError(
            f"--grid {name}: commas separate the values here, so {found[0]} is ambiguous; write "
            "each number without thousands separators"
        )
    return [value(each, name) for each in names(text)]


def names(text: str) -> list[str]:
    """Names separated by commas."""
    return [name.strip() for name in text.split(",") if name.strip()]


def pair(option: str, text: str, example: str) -> tuple[str, str]:
    """The two sides of NAME=VALUE."""
    name, sign, rest = text.partition("=")
    if not (sign and name.strip() and rest.strip()):
        raise SettingError(f"{option} takes the form {example}, not {text!r}")
    return name.strip(), rest


def parameter(option: str, text: str, example: str) -> tuple[str, str]:
    """NAME=VALUE, where the name may be spelt like an option."""
    name, rest = pair(option, text, example)
    return name.replace("-", "_"), rest


def by_ticker(option: str, text: str, example: str) -> dict[str, Any]:
    """TICKER=VALUE, separated by commas. Some of Yahoo's tickers hold an equals sign too."""
    found: dict[str, Any] = {}
    for part in _entries(text):
        pair(option, part, example)
        ticker, _, rest = (side.strip() for side in part.rpartition("="))
        if ticker in found:
            raise SettingError(f"{option} names a ticker twice: {text}")
        found[ticker] = value(rest, option)
    return found


def _entries(text: str) -> list[str]:
    """As :func:`names`, but a thousands separator stays inside its number."""
    parts = re.split(r"(?<!\d),|,(?!\d{3}(?:\.\d+)?\s*(?:[,@]|$))", text)
    return [part.strip() for part in parts if part.strip()]


def holdings(text: str | None) -> Any:
    """The path of a file, or :func:`by_ticker` of shares, each perhaps with @ and a cost price."""
    if not text or "=" not in text or os.path.isfile(text):
        return text or None
    found = by_ticker("--holdings", text, "BBCA=500,BMRI=200@4100")
    return {
        ticker: tuple(value(each, "holdings") for each in n.split("@")) if "@" in str(n) else n
        for ticker, n in found.items()
    }


def one_or_each(option: str, text: str, example: str) -> Any:
    """One :func:`value`, or one for each name as in :func:`by_ticker`."""
    return by_ticker(option, text, example) if "=" in text else value(text, option)


def weights(text: str, option: str = "--benchmark-weights") -> Any:
    """The path of a file, "equal", or :func:`by_ticker` of weights."""
    if "=" not in text or os.path.isfile(text):
        return text
    return by_ticker(option, text, "IBM=60%,MSFT=40%")


def columns(text: str) -> dict[str, str]:
    """FIELD=NAME, separated by commas. A name may contain a comma."""
    parts = re.split(r",(?= *[\w-]+ *=)", text)
    return dict(parameter("--columns", part, "close=NAME") for part in parts)


def span(option: str, text: str, example: str) -> tuple[Any, Any]:
    """LOW:HIGH, where a side that is left out is 0 or 1."""
    low, colon, high = text.partition(":")
    if not colon:
        raise SettingError(f"{option} takes the form {example}")
    return value(low or "0"), value(high or "1")


def setting(name: str, text: str) -> Any:
    """The value of NAME=VALUE, read as the flag of that name reads a mapping."""
    from bt_robust.options import OPTIONS  # the table holds this module's parsers

    parse = OPTIONS[name].parse if name in OPTIONS and "=" in text else None
    return parse(text.strip()) if parse else value(text, name)


def strategies(texts: list[str]) -> list[tuple[str, dict[str, Any]]]:
    """Strategies separated by commas, each followed by any NAME=VALUE of its own.

    A value may hold colons, thousands separators, or a mapping such as VTI=60%,AGG=40%.
    """
    from bt_robust.options import OPTIONS

    found: list[tuple[str, dict[str, str]]] = []
    for text in texts:
        mapping = ""  # the parameter whose mapping may go on after the comma
        for part in _entries(text):
            is_file = os.path.isfile(part.rpartition(":")[0])
            if is_file or not (found and _STRATEGY_PARAMETER.match(part)):
                found.append((part, {}))
                mapping = ""
                continue
            name, rest = parameter("--strategy", part, "bootstrap,radius=0.5")
            if mapping and name not in OPTIONS:
                found[-1][1][mapping] += f",{part}"
            else:
                found[-1][1][name] = rest
                mapping = name if "=" in rest and name in OPTIONS and OPTIONS[name].parse else ""
    return [(which, {n: setting(n, text) for n, text in own.items()}) for which, own in found]


def one_strategy(text: str) -> tuple[str, dict[str, Any]]:
    found = strategies([text])
    if len(found) != 1:
        raise SettingError(
            f"--strategy takes one strategy here, not {text!r}; compare takes several"
        )
    return found[0]
