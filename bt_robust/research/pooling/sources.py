"""Telling several markets from one, and naming them."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from bt_robust.errors import BtRobustError, SettingError
from bt_robust.market import Market, load_market
from bt_robust.sources import YAHOO

Entry = tuple[Any, Mapping[str, Any]]
"""Prices, and the options that hold for them alone."""


def several(prices: Any) -> dict[str, Entry] | None:
    """The markets of a list or a dict by name, or None for one market."""
    if isinstance(prices, Mapping):
        if not prices or _by_ticker(prices):
            return None
        return {str(name): _entry(given) for name, given in prices.items()}
    if isinstance(prices, str | bytes | pd.DataFrame | pd.Series) or not isinstance(
        prices, Iterable
    ):
        return None
    entries = [_entry(given) for given in ([prices] if _is_pair(prices) else prices)]
    if not entries:
        raise SettingError("give at least one market to compare on")
    return dict(zip(names_of([source for source, _ in entries]), entries, strict=True))


def names_of(sources: list[Any]) -> list[str]:
    """Distinct names: a file's without its endings, else its path, else with a number."""
    paths = [os.fspath(s) if isinstance(s, str | os.PathLike) else "" for s in sources]
    short = [_stem(path) or f"market {at + 1}" for at, path in enumerate(paths)]
    files = Counter(name for name, _ in {*zip(short, paths, strict=True)})
    names = [path if files[name] > 1 else name for name, path in zip(short, paths, strict=True)]
    return [f"{n} ({at + 1})" if names.count(n) > 1 else n for at, n in enumerate(names)]


def _stem(path: str) -> str:
    if path.startswith(YAHOO):
        return path
    name = Path(path.removesuffix(".gz"))
    return name.name if name.is_dir() else name.stem


def _is_pair(given: Any) -> bool:
    return isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], Mapping)


def _entry(given: Any) -> Entry:
    return given if _is_pair(given) else (given, {})  # type: ignore[no-any-return]


def _by_ticker(prices: Mapping[Any, Any]) -> bool:
    """Whether a dict is one market, with a frame for each stock."""
    read = set()
    for name, given in prices.items():
        inner = next(iter(given.values()), None) if isinstance(given, Mapping) else None
        if isinstance(given, Market | str | os.PathLike | tuple) or isinstance(inner, pd.DataFrame):
            return False
        # Without a column of text, frames with the same columns hold as many stocks.
        plain = isinstance(given, pd.DataFrame) and given.index.nlevels == 1
        plain = plain and all(kind.kind in "fiuM" for kind in given.dtypes)
        if (columns := tuple(given.columns) if plain else object()) not in read:
            read.add(columns)
            with suppress(BtRobustError):  # reading all of it will say what is wrong
                if len(load_market({name: given}).tickers) > 1:
                    return False
    return True
