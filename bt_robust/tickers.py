"""Matching a user's tickers to those of the prices."""

from collections.abc import Iterable, Sequence
from typing import Any


def places(wanted: Iterable[str], among: Sequence[str]) -> list[int]:
    """Where each ticker is among others: as spelt, else in any letter case, else −1."""
    place = {str(name).casefold(): at for at, name in enumerate(among)}
    place |= {name: at for at, name in enumerate(among)}
    return [place.get(name, place.get(str(name).casefold(), -1)) for name in wanted]


def separated(given: Any) -> Any:
    """Tickers that were given as one text, with commas, as a list. Anything else as it is."""
    return [name.strip() for name in given.split(",")] if isinstance(given, str) else given


def all_dropped(names: Iterable[str], kept: Sequence[str], tickers: Sequence[str]) -> bool:
    """Whether ``names`` has some of the ``tickers``, but none of the ``kept`` ones."""
    names = list(names)
    return max(places(kept, names)) < 0 <= max(places(tickers, names))
