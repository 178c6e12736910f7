"""Records as an array for each field, which is far quicker to write and to add up."""

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from bt_robust.allocation.shares import whole_list


class Packed(ABC):
    """Records in a form that is quick to write. A :class:`Ledger` lists them when they are read."""

    @abstractmethod
    def since(self, date: dt.date) -> "Packed":
        """Without the records before ``date``."""

    @abstractmethod
    def records(self, kind: type) -> list[Any]:
        """The same as objects of the class ``kind``."""


class Columns(dict[str, np.ndarray], Packed):
    """The fields of some records, in the order of their class. A date is its day number."""

    def since(self, date: dt.date) -> "Columns":
        first = self["date"].searchsorted(date.toordinal())
        return Columns({name: values[first:] for name, values in self.items()})

    def records(self, kind: type) -> list[Any]:
        days, at = np.unique(self["date"], return_inverse=True)
        dates = np.array([*map(dt.date.fromordinal, days.tolist())], dtype=object)
        fields = (self | {"date": dates[at]}).items()
        return [*map(kind, *(whole_list(v) if k == "shares" else v.tolist() for k, v in fields))]


def column_of(records: Sequence[Any], name: str) -> np.ndarray:
    """One field of these records, as :class:`Columns` would hold it."""
    values = map(attrgetter(name), records)
    if name == "date":
        return np.fromiter(map(dt.date.toordinal, values), np.int64, len(records))
    return np.fromiter(values, object if name in ("ticker", "kind") else float, len(records))
