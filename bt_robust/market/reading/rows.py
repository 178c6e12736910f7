"""Rows of prices, one for each date and ticker."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bt_robust.market.reading.table import Table


@dataclass
class Rows:
    """Rows of one table. ``codes`` points into ``tickers``; ``rows`` are the file's row numbers."""

    table: Table
    rows: np.ndarray
    dates: np.ndarray
    codes: np.ndarray
    tickers: list[str]
    fields: dict[str, np.ndarray]
    padded: bool
    """Whether blank rows are only the padding of a table that holds several stocks side by side."""
    times: Callable[[], np.ndarray]
    """Gives each row's time of day in seconds, which matters only where a day has several."""
    stated: Sequence[tuple[str, str, str]] = ()
    """Each ticker's currencies as the table writes them, with the last date of each."""

    def only(self, kept: np.ndarray) -> "Rows":
        return replace(
            self,
            **{name: getattr(self, name)[kept] for name in ("rows", "dates", "codes")},
            fields={name: values[kept] for name, values in self.fields.items()},
            times=lambda: self.times()[kept],
        )
