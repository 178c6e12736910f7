"""What rates, universes, groups, forecasts, weights and benchmarks have in common."""

import datetime as dt
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

from bt_robust.options import OPTIONS
from bt_robust.serialization import STORED, Stored

if TYPE_CHECKING:
    from bt_robust.market import ReadOptions


class InputTable(Stored):
    """An input that comes from a file or from pandas, and is then held as a plain value.

    A subclass that has a field ``source`` remembers its file there.
    """

    @classmethod
    def read(cls, given: Any, reading: "ReadOptions | None" = None) -> Any:
        """The value for an option. ``reading`` settles a file that is ambiguous."""
        raise NotImplementedError

    def read_again(self, reading: "ReadOptions", last: dt.date | None) -> Self:
        """The table as its file is now, for a paper account whose last close was on ``last``."""
        source = getattr(self, "source", "")
        return self.read(source, reading) if source else self

    def restricted(self, kept: list[str], tickers: list[str]) -> Self | None:
        """The table for the ``kept`` ones of a market's ``tickers``. None if nothing is left."""
        return self


def read_tables(values: Mapping[str, Any], reading: "ReadOptions | None" = None) -> dict[str, Any]:
    """The options' values, with each file or DataFrame read into its table."""
    found = dict(values)
    for name, value in values.items():
        if value is not None and name in OPTIONS and (table := OPTIONS[name].table):
            found[name] = STORED[table].read(value, reading)
    return found
