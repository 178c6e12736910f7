"""Which stocks belong to a universe on each date."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bt_robust.errors import SettingError
from bt_robust.inputs.table import InputTable
from bt_robust.sources import file_of
from bt_robust.tickers import places
from bt_robust.validate import listing

if TYPE_CHECKING:
    from bt_robust.market import ReadOptions


@dataclass(frozen=True, repr=False)
class Universe(InputTable):
    """Each of ``spells`` is a ticker, and the ISO dates of its first and last day as a member.

    ``source`` is their file, if any.
    """

    spells: Sequence[Sequence[str]]
    source: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "spells", tuple(map(tuple, self.spells)))

    def __repr__(self) -> str:
        return f"{self.source or 'a universe'}, {len({s[0] for s in self.spells})} tickers"

    @classmethod
    def read(cls, given: Any, reading: "ReadOptions | None" = None) -> "Universe":
        """The universe in a file, a DataFrame, or a mapping of dates to members."""
        from bt_robust.inputs.members import read_members

        return (
            given if isinstance(given, cls) else cls(read_members(given, reading), file_of(given))
        )

    def restricted(self, kept: list[str], tickers: list[str]) -> "Universe":
        """Members that never had prices stay, so that the run still warns of them."""
        dropped = places([spell[0] for spell in self.spells], [*{*tickers} - {*kept}])
        pairs = zip(self.spells, dropped, strict=True)
        return replace(self, spells=[spell for spell, place in pairs if place < 0])


class Members:
    """A universe among these ``tickers``, in any letter case. ``warn`` hears of the others."""

    def __init__(self, universe: Universe, tickers: list[str], warn: Callable[[str], None]) -> None:
        names, first, last = zip(*universe.spells, strict=True)
        self._names, self._size, self._warn = np.array(names), len(tickers), warn
        self._cols = np.array(places(names, tickers))
        self._first, self._last = np.array([first, last], dtype="datetime64[D]")
        if (self._cols < 0).all():
            raise SettingError(
                f"the universe names {listing(dict.fromkeys(names), 4)}, and the prices are of "
                f"{listing(tickers, 4)}; spell the tickers alike"
            )

    def on(self, date: dt.date) -> np.ndarray:
        """Which of the tickers are members on a date."""
        day = np.datetime64(date)
        now, priced = (self._first <= day) & (day <= self._last), self._cols >= 0
        if (now & ~priced).any():
            self._warn(
                "members of the universe have no prices, which can flatter the result: "
                + listing(np.unique(self._names[(day <= self._last) & ~priced]))
            )
        return np.bincount(self._cols[now & priced], minlength=self._size) > 0
