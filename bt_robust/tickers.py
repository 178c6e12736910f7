"""The one rule by which a user's tickers are matched to those of the prices.

A ticker matches as it is spelt. Failing that, it matches in any letter case, then with any mark
before a share class (BRK.B, BRK-B, BRK/B, BRK B), and then with none before class A or B (BRKB).
A spelling that fits two tickers equally well matches neither.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, TypeVar

from bt_robust.errors import SettingError

T = TypeVar("T")


def _any_case(name: Any) -> str:
    return str(name).strip().casefold()


@lru_cache(maxsize=1 << 15)
def _any_mark(name: Any) -> str:
    return re.sub(r"(?<=\w)[./_ -]+(?=[a-z])", "-", _any_case(name))


@lru_cache(maxsize=1 << 15)
def _no_mark(name: Any) -> str:
    return re.sub(r"^([a-z]{2,4})-([ab])$", r"\1\2", _any_mark(name))


_SPELLINGS: tuple[Callable[[Any], Any], ...] = (lambda name: name, _any_case, _any_mark, _no_mark)


def places(wanted: Iterable[str], among: Iterable[str]) -> list[int]:
    """Where each ticker is among others, or −1."""
    wanted, others = list(wanted), {name: at for at, name in enumerate(among)}
    found: dict[str, int] = {}
    for spelling in _SPELLINGS:
        if not (left := [name for name in wanted if name not in found]):
            break
        place: dict[str, int] = {}
        for name, at in others.items():
            key = spelling(name)
            place[key] = -1 if key in place else at
        found |= {name: place[key] for name in left if (key := spelling(name)) in place}
    return [found.get(name, -1) for name in wanted]


def matched(names: Iterable[str], tickers: Iterable[str]) -> list[str]:
    """Each name as the ``tickers`` spell it. A name that matches none stays as it is."""
    names, tickers = list(names), list(tickers)
    pairs = zip(names, places(names, tickers), strict=True)
    return [name if at < 0 else tickers[at] for name, at in pairs]


def matched_keys(values: Mapping[str, T], tickers: Iterable[str]) -> dict[str, T]:
    """The mapping with its keys as the ``tickers`` spell them. Two keys for one are refused."""
    names: dict[str, str] = {}
    for name, ticker in zip(values, matched(values, tickers), strict=True):
        if names.setdefault(ticker, name) != name:
            raise SettingError(f"{names[ticker]} and {name} are both {ticker}; keep one")
    return {ticker: values[name] for ticker, name in names.items()}


def separated(given: Any) -> Any:
    """Tickers that were given as one text, with commas, as a list. Anything else as it is."""
    return [name.strip() for name in given.split(",")] if isinstance(given, str) else given


def all_dropped(names: Iterable[str], kept: Sequence[str], tickers: Sequence[str]) -> bool:
    """Whether ``names`` has some of the ``tickers``, but none of the ``kept`` ones."""
    named = {*matched(names, tickers)}
    return named.isdisjoint(kept) and not named.isdisjoint(tickers)
