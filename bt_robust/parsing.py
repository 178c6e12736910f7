"""Values written on the command line."""

import json
import os
import re
from typing import Any

from bt_robust.errors import SettingError


def value(text: str) -> Any:
    """A number, true, false or none if the text is one, JSON if it is a list, and else the text."""
    text = text.strip()
    words = {"true": True, "false": False, "none": None}
    if text.lower() in words:
        return words[text.lower()]
    for read in (int, float, json.loads):
        try:
            return read(text)
        except ValueError:
            continue
    return text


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
    for part in names(text):
        pair(option, part, example)
    return {part.rpartition("=")[0]: value(part.rpartition("=")[2]) for part in names(text)}


def holdings(text: str | None) -> Any:
    """The path of a file, or :func:`by_ticker` of shares, each perhaps with @ and a cost price."""
    if not text or "=" not in text or os.path.isfile(text):
        return text or None
    found = by_ticker("--holdings", text, "BBCA=500,BMRI=200@4100")
    if len(found) < len(names(text)):
        raise SettingError(f"--holdings names a ticker twice: {text}")
    return {t: tuple(map(value, n.split("@"))) if "@" in str(n) else n for t, n in found.items()}


def one_or_each(option: str, text: str, example: str) -> Any:
    """One :func:`value`, or one for each name as in :func:`by_ticker`."""
    return by_ticker(option, text, example) if "=" in text else value(text)


def weights(text: str) -> Any:
    """The path of a file, "equal", or :func:`by_ticker` of weights."""
    if "=" not in text or os.path.isfile(text):
        return text
    return by_ticker("--benchmark-weights", text, "IBM=0.6,MSFT=0.4")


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


def strategies(texts: list[str]) -> list[tuple[str, dict[str, Any]]]:
    """Strategies separated by commas, each followed by any NAME=VALUE of its own."""
    found: list[tuple[str, dict[str, Any]]] = []
    for part in (part for text in texts for part in names(text)):
        if "=" in part and found and ":" not in part:
            name, rest = parameter("--strategy", part, "bootstrap,radius=0.5")
            found[-1][1][name] = value(rest)
        else:
            found.append((part, {}))
    return found


def one_strategy(text: str) -> tuple[str, dict[str, Any]]:
    found = strategies([text])
    if len(found) != 1:
        raise SettingError(
            f"--strategy takes one strategy here, not {text!r}; compare takes several"
        )
    return found[0]
