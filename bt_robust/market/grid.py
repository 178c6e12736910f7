"""Rows from any number of tables, laid out as dates by tickers."""

from dataclasses import dataclass

import numpy as np

from bt_robust import limits
from bt_robust.errors import DataError, LimitError
from bt_robust.market.findings import Finding
from bt_robust.market.reading.columns import usual_case
from bt_robust.market.reading.layouts import Rows


@dataclass
class Grid:
    """A market in the making: one array for each field that some table had."""

    dates: np.ndarray
    tickers: list[str]
    fields: dict[str, np.ndarray]
    notes: list[Finding]

    def note(self, kind: str, col: int, row: int, detail: str) -> None:
        self.notes.append(Finding(kind, self.tickers[col], str(self.dates[row]), detail))


def lay_out(parts: list[Rows], capitals: bool, notes: list[Finding]) -> Grid:
    """Place every row. A repeated row is dropped if it agrees, and an error if it does not."""
    spelling = _spellings({name for part in parts for name in part.tickers}, capitals)
    tickers = sorted(set(spelling.values()))
    if len(tickers) > limits.MAX_TICKERS:
        raise LimitError(f"there are {len(tickers):,} tickers; the limit is {limits.MAX_TICKERS:,}")
    days = np.concatenate([part.dates for part in parts]).astype(np.int64)
    first = days.min()
    used = np.bincount(days - first) > 0
    dates = (first + np.flatnonzero(used)).astype("datetime64[D]")
    if len(dates) * len(tickers) > limits.MAX_CELLS:
        raise LimitError(
            f"{len(dates):,} dates by {len(tickers):,} tickers is beyond the limit of "
            f"{limits.MAX_CELLS:,} prices"
        )
    position = {ticker: at for at, ticker in enumerate(tickers)}
    cols = [np.array([position[spelling[name]] for name in p.tickers])[p.codes] for p in parts]
    # Each stock's column is contiguous, as both the work on actions and pandas want it.
    cells = np.concatenate(cols) * len(dates) + (used.cumsum() - 1)[days - first]
    values = {
        name: np.concatenate(
            [p.fields.get(name, np.broadcast_to(np.nan, len(p.rows))) for p in parts]
        )
        for name in sorted({name for part in parts for name in part.fields})
    }
    grid = Grid(dates, tickers, {}, notes)
    if np.bincount(cells).max() > 1:
        _check_repeats(grid, parts, cells, values)
    for name, column in values.items():
        table = np.full(len(dates) * len(tickers), np.nan)
        table[cells] = column
        if name != "volume":
            table[table == 0] = np.nan  # exchanges and Yahoo write 0 for "none"
        grid.fields[name] = table.reshape(len(tickers), len(dates)).T

    padded = np.concatenate([np.full(len(part.rows), part.padded) for part in parts])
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


def _check_repeats(
    grid: Grid, parts: list[Rows], cells: np.ndarray, values: dict[str, np.ndarray]
) -> None:
    order = np.argsort(cells, kind="stable")
    again = np.flatnonzero(np.diff(cells[order]) == 0)
    earlier, later = order[again], order[again + 1]
    owner = np.repeat(np.arange(len(parts)), [len(part.rows) for part in parts])
    numbers = np.concatenate([part.rows for part in parts])
    for name, column in values.items():
        one, other = column[earlier], column[later]
        differs = (one != other) & ~(np.isnan(one) & np.isnan(other))
        if differs.any():
            at = differs.argmax()
            col, row = divmod(cells[later[at]], len(grid.dates))
            first, second = (
                f"{parts[owner[n]].table.source}, row {numbers[n]}"
                for n in (earlier[at], later[at])
            )
            raise DataError(
                f"{second}: {grid.tickers[col]} on {grid.dates[row]} is a duplicate that conflicts "
                f"with {first} ({name} {other[at]:g} against {one[at]:g}); keep one row a day"
            )
    for source in dict.fromkeys(parts[n].table.source for n in np.unique(owner[later])):
        grid.notes.append(Finding("duplicate", "", "", source))


def stray_weekends(grid: Grid, rule: str | None) -> np.ndarray:
    """Which dates fall on a weekend day on which this market does not trade.

    Each is judged on earlier rows alone. It stays if one of its stocks had a row on that weekday
    within two weeks, or if none of them is known to rest at weekends: they are in their first
    week, or their bars are weeks or months. Even then, a copy of an older row is misdated.
    """
    days = grid.dates.astype(np.int64)
    weekend = (days + 3) % 7 >= 5
    if rule is not None or not weekend.any():
        return weekend & (rule == "drop")
    present = ~np.isnan(close := grid.fields["close"])
    first = days[present.argmax(axis=0)]
    for row in np.flatnonzero(weekend):
        day, since = days[row], days.searchsorted(days[row] - 14)
        before, ago = present[since:row, present[row]], day - days[since:row]
        resting = before[ago <= 4].any(axis=0) & (first[present[row]] <= day - 7)
        same = (close[since:row, present[row]] == close[row, present[row]]).all(axis=1)
        copied = len(resting) > 2 and same.any() and not same[-1]
        weekend[row] = (resting.any() or copied) and not before[ago % 7 == 0].any()
    return weekend
