"""Rows from any number of tables, laid out as dates by tickers."""

from dataclasses import dataclass

import numpy as np

from bt_robust import max_sizes
from bt_robust.errors import LimitError
from bt_robust.market.findings import Finding
from bt_robust.market.reading.columns.names import usual_case
from bt_robust.market.reading.rows import Rows
from bt_robust.market.repeats import one_row_a_day


@dataclass
class Grid:
    """A market in the making: one array for each field that some table had."""

    dates: np.ndarray
    tickers: list[str]
    fields: dict[str, np.ndarray]
    notes: list[Finding]

    def note(self, kind: str, col: int, row: int, detail: str) -> None:
        self.notes.append(Finding(kind, self.tickers[col], str(self.dates[row]), detail))


def lay_out(parts: list[Rows], capitals: bool, daily: bool, notes: list[Finding]) -> Grid:
    """Place every row. With ``daily``, the rows of one day make one bar."""
    spelling = _spellings({name for part in parts for name in part.tickers}, capitals)
    tickers = sorted(set(spelling.values()))
    if len(tickers) > max_sizes.MAX_TICKERS:
        raise LimitError(
            f"there are {len(tickers):,} tickers; the limit is {max_sizes.MAX_TICKERS:,}"
        )
    days = np.concatenate([part.dates for part in parts]).astype(np.int64)
    first = days.min()
    used = np.bincount(days - first) > 0
    dates = (first + np.flatnonzero(used)).astype("datetime64[D]")
    if len(dates) * len(tickers) > max_sizes.MAX_CELLS:
        raise LimitError(
            f"{len(dates):,} dates by {len(tickers):,} tickers is beyond the limit of "
            f"{max_sizes.MAX_CELLS:,} prices"
        )
    fields = sorted({name for part in parts for name in part.fields})
    if (len(dates) * len(tickers) - 50 * len(days)) * len(fields) > 4 * max_sizes.SPARE_CELLS:
        raise LimitError(
            f"{len(days):,} prices on {len(dates):,} dates for {len(tickers):,} tickers are too "
            "sparse to lay out; check the column of tickers, or keep fewer"
        )
    position = {ticker: at for at, ticker in enumerate(tickers)}
    cols = [np.array([position[spelling[name]] for name in p.tickers])[p.codes] for p in parts]
    # Each stock's column is contiguous, as both the work on actions and pandas want it.
    cells = np.concatenate(cols) * len(dates) + (used.cumsum() - 1)[days - first]
    values = {
        name: np.concatenate(
            [p.fields.get(name, np.broadcast_to(np.nan, len(p.rows))) for p in parts]
        )
        for name in fields
    }
    grid = Grid(dates, tickers, {}, notes)
    padded = np.concatenate([np.full(len(part.rows), part.padded) for part in parts])
    if np.bincount(cells).max() > 1:
        kept, values = one_row_a_day(parts, cells, len(dates), values, daily, notes)
        cells, padded = cells[kept], padded[kept]
    for name, column in values.items():
        table = np.full(len(dates) * len(tickers), np.nan)
        table[cells] = column
        if name != "volume":
            table[table == 0] = np.nan  # exchanges and Yahoo write 0 for "none"
        grid.fields[name] = table.reshape(len(tickers), len(dates)).T

    blank = cells[~(values["close"] > 0) & ~padded]
    for col, at, count in zip(
        *np.unique(blank // len(dates), return_index=True, return_counts=True), strict=True
    ):
        grid.note("missing-close", col, blank[at] % len(dates), f"{count} rows have no close")
    return grid


def _spellings(names: set[str], capitals: bool) -> dict[str, str]:
    """One spelling for each ticker, where files write it in more than one letter case."""
    if not capitals:
        return {name: name for name in names}
    chosen: dict[str, str] = {}
    for name in sorted(map(usual_case, names)):
        chosen.setdefault(name.casefold(), name)
    return {name: chosen[name.casefold()] for name in names}
