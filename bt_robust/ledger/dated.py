"""Numbers by date, as plain values that a run's settings can hold and store."""

import datetime as dt
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from bt_robust.inputs.table import InputTable


@dataclass(frozen=True, repr=False)
class Dated(InputTable):
    """``values`` on rising ``days``, as by ``date.toordinal``. ``source`` is their file, if any."""

    days: Sequence[int]
    values: Sequence[float]
    source: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "days", tuple(self.days))
        object.__setattr__(self, "values", tuple(self.values))

    def __repr__(self) -> str:
        return f"{self.source or 'a series'}, {self.first} to {self.last}"

    @property
    def first(self) -> dt.date:
        return dt.date.fromordinal(self.days[0])

    @property
    def last(self) -> dt.date:
        return dt.date.fromordinal(self.days[-1])

    def since(self, date: dt.date) -> Self:
        """Without the values that were outdated by ``date``."""
        at = max(bisect_right(self.days, date.toordinal()) - 1, 0)
        return replace(self, days=self.days[at:], values=self.values[at:])
